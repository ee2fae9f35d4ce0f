"""REML from the error contrasts must give what the mixed-model equations give, and what the textbooks do."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize
from studies import column, grid, respond

import emscli
from emscli.likelihood import gaussian, mixed

FIGURES = [
    ("components", "estimate"),
    ("components", "se"),
    ("likelihood", "minus_2_log_lik"),
    ("likelihood", "marginal_r_squared"),
    ("likelihood", "conditional_r_squared"),
]
# The last three pool strata whose expectations differ, so that REML is not the ANOVA method even when balanced.
MODELS = ["y = A|B", "y = A|B C B*C", "y = A B(A) C(A B)", "y = A C A*B B*C", "y = A*B B*C", "y = A*C B A*B*C"]


def study(seed, lost):
    rng = np.random.default_rng(seed)
    frame = respond(rng, grid(A=3, B=12, C=3, rep=2), A=1, B=1.5, A_B=0.8 * (seed % 2), B_C=0.3 * (seed % 3))
    return frame[rng.random(len(frame)) >= lost].assign(w=lambda frame: 2 + lost * rng.random(len(frame)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lost", [0, 0.2])
@pytest.mark.parametrize("model", MODELS)
def test_the_same_fit_as_from_the_equations(seed, lost, model, monkeypatch):
    def fit():
        return emscli.varcomp(study(seed, lost), model, random="B", weight="w", method="reml")

    with monkeypatch.context() as patch:
        if model in MODELS[:3]:  # the others may have a saddle, which is left to the search
            patch.delattr(gaussian, "Equations")
        direct = fit()
    monkeypatch.setattr(mixed, "direct_maximum", lambda *_: None)
    searched = fit()
    for table, name in FIGURES:
        expected = pytest.approx(column(searched, table, name), rel=1e-6, abs=1e-12, nan_ok=True)
        assert column(direct, table, name) == expected


@pytest.mark.parametrize("lost", [0, 0.2])
def test_the_same_tests_as_after_a_search(lost, monkeypatch):
    direct = emscli.mixed(study(1, lost), "y = A|B", random="B")
    monkeypatch.setattr(mixed, "direct_maximum", lambda *_: None)
    searched = emscli.mixed(study(1, lost), "y = A|B", random="B")
    for name in ("f", "error_df"):
        assert column(direct, "fixed_tests", name) == pytest.approx(column(searched, "fixed_tests", name), rel=1e-6)


@pytest.mark.parametrize("sd", [3, 1e4, 1e8])
def test_a_balanced_one_way_study_has_the_closed_form_at_any_ratio(sd):
    frame = respond(np.random.default_rng(0), grid(A=6, rep=4), A=sd)
    between = 4 * frame.groupby("A").y.mean().var()
    within = ((frame.y - frame.groupby("A").y.transform("mean")) ** 2).sum() / 18
    report = emscli.varcomp(frame, "y = A", random="A", method="reml")
    assert column(report, "components", "estimate") == pytest.approx([(between - within) / 4, within], rel=1e-7)
    variances = [(2 * between**2 / 5 + 2 * within**2 / 18) / 16, 2 * within**2 / 18]
    assert column(report, "components", "se") == pytest.approx(np.sqrt(variances), rel=1e-7)


def reml_deviance(frame):
    """Of y = A C A*B B*C with B random, up to a constant, from the covariance of all rows."""
    a, b, c = (frame[name].to_numpy()[:, None] == frame[name].to_numpy() for name in "ABC")
    contrasts = null_space(np.hstack([a, c]).T.astype(float))
    parts = np.array([contrasts.T @ each @ contrasts for each in (a & b, b & c, np.eye(len(frame)))])
    z = contrasts.T @ frame.y.to_numpy()

    def deviance(variances):
        matrix = np.tensordot(variances, parts, 1)
        return np.linalg.slogdet(matrix)[1] + z @ np.linalg.solve(matrix, z)

    return deviance


@pytest.mark.parametrize(("seed", "lost"), [(2, 0), (0, 0.2), (5, 0.2)])
def test_of_two_terms_that_could_stand_in_for_a_missing_one_the_better_is_found(seed, lost):
    frame = study(seed, lost)
    deviance = reml_deviance(frame)
    found = column(emscli.varcomp(frame, "y = A C A*B B*C", random="B", method="reml"), "components", "estimate")
    for start in ([3, 0.1, 2], [0.1, 3, 2]):
        rival = minimize(deviance, start, bounds=[(0, 9), (0, 9), (0.1, 9)], tol=1e-4)
        assert deviance(found) <= rival.fun + 1e-8


def test_the_search_on_many_rows_ends_within_six_digits_of_the_closed_form(monkeypatch):
    frame = respond(np.random.default_rng(0), grid(A=80, B=45), A=0.4, B=1)
    cells = frame.pivot(index="A", columns="B", values="y").to_numpy()
    rows, columns = cells.mean(axis=1), cells.mean(axis=0)
    error = np.square(cells - rows[:, None] - columns + cells.mean()).sum() / (79 * 44)
    monkeypatch.setattr(mixed, "direct_maximum", lambda *_: None)
    report = emscli.varcomp(frame, "y = A B", random="A,B", method="reml")
    expected = [rows.var(ddof=1) - error / 45, columns.var(ddof=1) - error / 80, error]
    assert column(report, "components", "estimate") == pytest.approx(expected, rel=1e-6)
    assert column(report, "components", "se")[2] == pytest.approx(error * np.sqrt(2 / (79 * 44)), rel=1e-5)
