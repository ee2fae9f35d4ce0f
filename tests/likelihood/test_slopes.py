"""Random slopes and generalized mixed models on awkward data, and at awkward sizes."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from studies import column, grid, respond, row, said

import emscli
from emscli import progress


def lines(seed=0, slope=1.0):
    rng = np.random.default_rng(seed)
    frame = respond(rng, grid(G=12, x=6), G=2)
    return frame.assign(y=frame.y + frame.x * rng.normal(0, slope, 13)[frame.G])


def test_balanced_lines_have_the_covariance_of_their_own_coefficients():
    frame = lines()
    y, x = frame.y.to_numpy().reshape(12, 6), np.vander(np.arange(1, 7), 2, increasing=True)
    coefficients, squares = np.linalg.lstsq(x, y.T)[:2]
    error = squares.sum() / (12 * 4)
    expected = np.cov(coefficients) - error * np.linalg.inv(x.T @ x)
    report = emscli.mixed(frame, "y ~ x + (x|G)")
    assert column(report, "components", "estimate") == approx([*expected.diagonal(), error], rel=1e-6)
    assert row(report, "correlations")["covariance"] == approx(expected[0, 1], rel=1e-6)
    assert row(report, "fixed_tests")["f"] == approx(stats.ttest_1samp(coefficients[1], 0).statistic ** 2, rel=1e-6)


def test_a_timestamp_needs_no_rescaling_and_its_variance_is_not_shown_as_zero(run, tmp_path):
    frame = lines()
    stamped = frame.assign(x=1.7e9 + 864000 * frame.x)
    plain, far = (emscli.mixed(each, "y ~ x + (x|G)", method="ml") for each in (frame, stamped))
    assert row(far, "likelihood")["minus_2_log_lik"] == approx(row(plain, "likelihood")["minus_2_log_lik"], abs=1e-6)
    stamped.to_csv(tmp_path / "stamped.csv", index=False)
    text = run('mixed stamped.csv "y ~ x + (x|G)" --method ml').stdout
    shown = float(re.search(r"^x\*G +(\S+)", text, re.MULTILINE)[1])
    assert shown * 864000**2 == approx(column(plain, "components", "estimate")[1], rel=0.01)


def test_singular_terms_share_one_note_with_one_formula():
    frame = grid(G=6, H=3, x=4)
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 3, 7)[frame.G] + rng.normal(size=(7, 4))[frame.G, frame.H]
    noise = np.tile([1, -1, -1, 1], 18) * rng.normal(size=18).repeat(4)  # it moves no line
    report = emscli.mixed(frame.assign(y=effects * frame.x + noise), "y ~ x + (x|G/H)")
    assert row(report, "likelihood")["singular"] and row(report, "likelihood")["converged"]
    assert said(report, "its bound; within") and said(report, '"y ~ x + (1|G) + (1|G:H)"')


def test_a_slope_on_what_is_constant_within_levels_is_noted():
    frame = lines().assign(age=lambda frame: 20 + frame.G * 1.5)
    assert said(emscli.mixed(frame, "y ~ age + (age|G)"), "age is constant within each G")
    assert not said(emscli.mixed(frame, "y ~ x + (x|G)"), "constant within")


def test_two_rows_for_each_line_cannot_identify_it():
    with pytest.raises(emscli.InputError, match=r"G, x\*G and Error apart"):
        emscli.mixed(lines().query("x < 3"), "y ~ x + (x|G)")


def test_a_level_of_zero_counts_leaves_the_fit_of_the_other_rows():
    frame, rng = grid(G=10, A=3), np.random.default_rng(0)
    frame["y"] = rng.poisson(np.exp(rng.normal(2, 0.7, 11)[frame.G])) * (frame.A < 3)
    whole, rest = (emscli.glm(each, "y ~ A + (1|G)", family="poisson") for each in (frame, frame[frame.A < 3]))
    assert said(whole, "Separation") and not row(whole, "likelihood")["converged"]
    assert row(whole, "components")["estimate"] == approx(row(rest, "components")["estimate"], rel=1e-5)


def test_levels_with_one_outcome_each_give_no_converged_fit():
    frame = grid(G=12, rep=5).assign(y=lambda frame: frame.G % 2)
    report = emscli.glm(frame, "y ~ 1 + (1|G)", family="binomial")
    assert said(report, "each level of G has only successes") and not row(report, "likelihood")["converged"]


def test_counts_on_which_fisher_scoring_swings():
    rng = np.random.default_rng(3)
    x, level = rng.normal(size=200), rng.integers(0, 10, 200)
    y = rng.poisson(np.exp(3 + x * rng.normal(0, 1.5, 10)[level]))

    def deviance(p):
        return -2 * stats.nbinom.logpmf(y, np.exp(p[2]), 1 / (1 + np.exp(p[0] + p[1] * x - p[2]))).sum()

    best = optimize.minimize(deviance, [3, 0, 0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-9})
    report = emscli.glm(pd.DataFrame({"x": x, "y": y}), "y ~ x", family="negbin", covariates="x")
    assert row(report, "likelihood")["minus_2_log_lik"] == approx(best.fun, abs=1e-6)


@pytest.mark.parametrize("options", [{"cov": "ar1"}, {"cov": "csh"}, {"unequal": "A"}])
def test_many_functions_get_the_df_that_few_do(options, route, monkeypatch):
    frame = respond(np.random.default_rng(0), grid(G=5, A=2, k=2, T=4).sample(frac=0.9, random_state=0), G=2)
    within = {"repeated": "T", "subject": "k(G A)"} if "cov" in options else {}
    few = emscli.mixed(frame, "y ~ A*T + (1|G)", **options, **within)
    monkeypatch.setattr("emscli.likelihood.sensitivity._FEW_FUNCTIONS", 0)
    many = emscli.mixed(frame, "y ~ A*T + (1|G)", **options, **within)
    assert column(many, "fixed_tests", "error_df") == approx(column(few, "fixed_tests", "error_df"), rel=1e-8)


def test_a_long_series_shows_only_the_corner_of_its_covariance(run, tmp_path):
    respond(np.random.default_rng(0), grid(S=5, T=40), S=1).to_csv(tmp_path / "long.csv", index=False)
    line = 'mixed long.csv "y ~ 1" --repeated T --subject S --cov ar1'
    text = run(line).stdout
    assert "the first 6 of 40 times" in text and len(text.splitlines()) < 60
    assert len(run(f"{line} --table covariance --format csv").stdout.splitlines()) == 1 + 40 * 40


def test_many_randomly_crossed_levels_are_refused_before_they_are_ordered(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"A": rng.integers(0, 3000, 15000), "B": rng.integers(0, 1500, 15000)})
    monkeypatch.setattr("emscli.limits.DENSE_ENTRIES", 300_000)
    monkeypatch.delattr("emscli.likelihood.algebra.ordering._minimum_degree")
    with pytest.raises(emscli.InputError, match=r"over [\d,]+ pairs of levels.*Drop a crossed term"):
        emscli.mixed(frame.assign(y=rng.normal(size=len(frame))), "y ~ (1|A) + (1|B)")


def test_a_fit_reports_its_progress():
    heard = []
    token = progress.listener.set(lambda task, done, total: heard.append((task, done)))
    try:
        emscli.mixed(lines(), "y ~ x + (x|G)")
    finally:
        progress.listener.reset(token)
    assert ("Fitting", 1) in heard
