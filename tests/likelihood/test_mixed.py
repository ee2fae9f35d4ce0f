"""Likelihood fits against the n × n definitions, and against the ANOVA where the two must agree."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracle import Mixed, columns
from pytest import approx
from scipy import stats
from scipy.linalg import toeplitz
from studies import column, grid, respond, row, rows, said

import emscli


def crossed(seed):
    rng = np.random.default_rng(seed)
    frame = grid(A=3, B=7, C=6, rep=2).sample(frac=0.5, random_state=seed).reset_index(drop=True)
    frame = respond(rng, frame, A=1, B=3, C=2, A_B=2).assign(
        x=rng.normal(size=len(frame)), w=rng.uniform(0.5, 2, len(frame))
    )
    return frame.assign(y=frame.y + frame.x * rng.normal(0, 2, 8)[frame.B])


def fixed_part(frame):
    return np.hstack([np.ones((len(frame), 1)), columns(frame, "A")[:, :-1]])


def assert_agrees(report, oracle, theta):
    """`theta` are emscli's estimates; the oracle says whether they are a maximum, and what follows from them."""
    assert row(report, "likelihood")["minus_2_log_lik"] == approx(oracle.deviance(theta), rel=1e-10)
    assert oracle.slope(oracle.deviance, theta) * theta == approx(0, abs=1e-4)
    beta, phi, _ = oracle.gls(theta)
    found = [r for r in rows(report, "solution") if r["se"]]
    assert [r["estimate"] for r in found] == approx(beta, rel=1e-7)
    assert [r["se"] for r in found] == approx(np.sqrt(phi.diagonal()), rel=1e-7)
    assert [r["df"] for r in found] == approx(oracle.satterthwaite(np.eye(len(beta)), theta), rel=1e-3)


TERMS = ["B", "C", "A*B", "x*B"]


@cache
def crossed_oracle(seed, method):
    frame = crossed(seed)
    patterns = [*(z @ z.T for z in (columns(frame, term) for term in TERMS)), np.diag(1 / frame.w)]
    return Mixed(fixed_part(frame), frame.y.to_numpy(), lambda t: sum(map(np.multiply, t, patterns)), method == "reml")


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("seed", range(2))
def test_crossed_nested_slopes_and_weights(seed, method, route):
    frame, model = crossed(seed), f"y = A {' '.join(TERMS)}"
    options = {"random": "B,C", "covariates": "x", "weight": "w", "method": method}
    report = emscli.mixed(frame, model, blups=True, **options)
    oracle, theta = crossed_oracle(seed, method), column(report, "components", "estimate")
    assert_agrees(report, oracle, theta)
    assert column(report, "components", "se") == approx(
        np.sqrt(oracle.parameter_covariance(theta).diagonal()), rel=1e-3
    )
    p = oracle.gls(theta)[2]
    for term, v in zip(TERMS, theta):
        z = columns(frame, term)
        assert column(report, "blups", "estimate", component=term) == approx(v * z.T @ p @ frame.y, abs=1e-7)
        assert column(report, "blups", "se", component=term) ** 2 == approx(v - v * v * (z.T @ p @ z).diagonal())
    adjusted = emscli.mixed(frame, model, df="kr", **options)
    assert column(adjusted, "solution", "se")[:3] ** 2 == approx(oracle.kenward_roger(theta).diagonal(), rel=1e-4)


def visits(seed):
    rng = np.random.default_rng(seed)
    frame = grid(id=48, time=4).assign(A=lambda d: d.id % 2, B=lambda d: (d.id - 1) // 6)
    noise = rng.normal(size=(48, 4)) @ np.linalg.cholesky(toeplitz(0.6 ** np.arange(4))).T * [1, 1.5, 2, 1]
    frame = frame.assign(y=noise.ravel() + frame.A + rng.normal(0, 2, 8)[frame.B], w=rng.uniform(0.5, 2, len(frame)))
    return frame.sample(frac=0.85, random_state=seed).reset_index(drop=True)


def structure(cov):
    """The matrix from its parameters, and the parameters from the matrix."""
    lower = np.tril_indices(4, -1)

    def build(theta):
        sd, rho = np.split(theta, [4 if cov in ("csh", "arh1", "un") else 1])
        pattern = {"cs": lambda: [1, *[rho[0]] * 3], "ar": lambda: rho[0] ** np.arange(4), "to": lambda: [1, *rho]}
        correlation = np.eye(4) if cov == "un" else toeplitz(pattern[cov[:2]]())
        if cov == "un":
            correlation[lower] = correlation[lower[::-1]] = rho
        return correlation * np.outer(sd * np.ones(4), sd * np.ones(4))

    def read(matrix):
        sd = np.sqrt(matrix.diagonal())
        correlation = matrix / np.outer(sd, sd)
        rho = {"un": correlation[lower], "toep": correlation[0, 1:]}.get(cov, correlation[0, 1:2])
        return np.concatenate([sd if cov in ("csh", "arh1", "un") else sd[:1], rho])

    return build, read


@cache
def visits_oracle(cov, method):
    frame, (build, _) = visits(1), structure(cov)
    z, at_time = columns(frame, "B"), columns(frame, "time") / np.sqrt(frame.w.to_numpy())[:, None]
    same_centre, same_subject = z @ z.T, np.equal.outer(*[frame.id.to_numpy()] * 2)

    def covariance(theta):
        return theta[0] * same_centre + same_subject * (at_time @ build(theta[1:]) @ at_time.T)

    return Mixed(fixed_part(frame), frame.y.to_numpy(), covariance, method == "reml")


@pytest.mark.parametrize("cov", ["cs", "csh", "ar1", "arh1", "toep", "un"])
def test_repeated_measures_with_missed_visits_and_a_random_centre(cov, route):
    frame, (build, read) = visits(1), structure(cov)
    method = "ml" if cov in ("csh", "toep") else "reml"
    report = emscli.mixed(
        frame, "y = A B", random="B", repeated="time", subject="id", cov=cov, weight="w", method=method
    )
    matrix = column(report, "covariance", "covariance").reshape(4, 4)
    assert build(read(matrix)) == approx(matrix)
    theta = np.array([row(report, "components", component="B")["estimate"], *read(matrix)])
    assert_agrees(report, visits_oracle(cov, method), theta)


def test_unequal_variances_with_a_random_term(route):
    frame = crossed(3)
    report = emscli.mixed(frame, "y = A B", random="B", unequal="A")
    z = columns(frame, "B")
    oracle = Mixed(fixed_part(frame), frame.y.to_numpy(), lambda t: t[0] * z @ z.T + np.diag(t[frame.A.to_numpy()]))
    assert_agrees(report, oracle, column(report, "components", "estimate"))


def test_unequal_variances_of_two_groups_give_welchs_test():
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=7), rng.normal(1, 4, size=12)
    frame = pd.DataFrame({"g": ["a"] * 7 + ["b"] * 12, "y": [*a, *b]})
    test, welch = row(emscli.mixed(frame, "y = g", unequal="g"), "fixed_tests"), stats.ttest_ind(a, b, equal_var=False)
    assert (test["f"], test["error_df"], test["p"]) == approx((welch.statistic**2, welch.df, welch.pvalue))


def test_unequal_structures_are_those_of_separate_fits():
    frame, options = visits(2), {"repeated": "time", "subject": "id", "cov": "ar1"}
    joint = emscli.mixed(frame, "y = A|time", unequal="A", **options)
    separate = emscli.mixed(frame, "y = time", by="A", **options)
    assert column(joint, "covariance", "covariance") == approx(column(separate, "covariance", "covariance"), rel=1e-5)


@pytest.mark.parametrize("df", ["satterthwaite", "kr"])
@pytest.mark.parametrize(
    ("model", "random"),
    [("A|B", "B"), ("A B(A) C(A B)", "B"), ("B A A*B C A*C", "B"), ("A|B|C", "B"), ("A|B|C", "B,C")],
)
@pytest.mark.parametrize("seed", range(3))
def test_balanced_data_give_the_anova(seed, model, random, df):
    rng = np.random.default_rng(seed)
    for _ in range(50):
        cells = grid(A=rng.integers(2, 5), B=rng.integers(2, 6), C=rng.integers(2, 5), rep=2)
        frame = respond(rng, cells, B=9, C=9, A_B=4, B_C=4, A_C=4, A_B_C=1.5)
        table = emscli.anova(frame, f"y = {model}", random=random)
        if (column(table, "components", "estimate") > 0).all():
            break
    report = emscli.mixed(frame, f"y = {model}", random=random, df=df)
    assert column(report, "components", "estimate") == approx(column(table, "components", "estimate"), rel=1e-7)
    for test in rows(report, "fixed_tests"):
        line = row(table, "anova", source=test["source"])
        if line["exact"] or df == "satterthwaite":
            assert (test["df"], test["f"], test["error_df"]) == approx(
                (line["df"], line["f"], line["error_df"]), rel=1e-6
            )


def test_a_variance_of_zero_is_an_ordinary_result(route):
    frame = respond(np.random.default_rng(0), grid(A=2, B=4, rep=3))
    frame["y"] -= frame.groupby("B").y.transform("mean")
    report = emscli.mixed(frame, "y = A B", random="B", blups=True)
    assert row(report, "components", component="B")["estimate"] == 0 and said(report, "estimated as zero")
    assert not column(report, "blups", "estimate").any()
    without = row(emscli.anova(frame, "y = A"), "anova", source="A")
    assert (row(report, "fixed_tests")["f"], row(report, "fixed_tests")["error_df"]) == approx((without["f"], 22))


@pytest.mark.parametrize("sd", [1e-3, 1e2, 1e4])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_badly_scaled_variances(sd, unit, route):
    frame = respond(np.random.default_rng(4), grid(A=5, B=3, rep=3), A=sd, A_B=2).assign(y=lambda d: d.y * unit)
    moments = column(emscli.varcomp(frame, "y = A B(A)", random="A"), "components", "estimate")
    found = column(emscli.varcomp(frame, "y = A B(A)", random="A", method="reml"), "components", "estimate")
    assert found[-1] == approx(moments[-1], rel=1e-5)
    assert found == approx(moments, rel=1e-4) if moments[0] > 0 else found[0] == 0


def test_variances_beyond_double_precision_give_no_estimate():
    frame = respond(np.random.default_rng(4), grid(A=6, rep=6), A=1e8)
    with pytest.raises(emscli.ConvergenceError, match="double precision"):
        emscli.mixed(frame, "y = A", random="A")
    assert said(emscli.mixed(respond(np.random.default_rng(4), frame, A=3e5), "y = A", random="A"), "may be off")


def test_known_variances_shrink_as_the_formula_says():
    frame = pd.DataFrame({"g": list("aabbcc"), "y": [1.0, 3, 5, 7, 9, 11]})
    report = emscli.mixed(frame, "y = g", random="g", variances="g=3,Error=2", blups=True)
    assert column(report, "blups", "estimate") == approx(3 / (3 + 2 / 2) * np.array([-4, 0, 4]))
    assert (row(report, "solution")["se"], row(report, "solution")["df"]) == (approx((4 / 3) ** 0.5), None)


@pytest.mark.parametrize(
    ("model", "options", "parts"),
    [
        ("y = A B A*B", {"random": "B"}, "A*B and Error"),
        ("y = A copy", {"random": "copy"}, "copy apart from the fixed part"),
        ("y = A copy", {"random": "A,copy"}, "A and copy"),
        ("y = B A", {"random": "A", "repeated": "B", "subject": "A", "cov": "cs"}, "A, Error and the correlation"),
    ],
)
def test_parts_that_cannot_be_told_apart_are_named(model, options, parts):
    frame = respond(np.random.default_rng(0), grid(A=6, B=3)).assign(copy=lambda d: d.A)
    with pytest.raises(emscli.InputError) as error:
        emscli.mixed(frame, model, **options)
    assert parts in str(error.value)


def test_times_never_seen_together_leave_their_correlation_unknown():
    frame = visits(0).query("not (time == 1 and A == 0) and not (time == 4 and A == 1)")
    with pytest.raises(emscli.InputError, match="times 1 and 4"):
        emscli.mixed(frame, "y = time", repeated="time", subject="id", cov="un")


def test_a_likelihood_without_a_maximum_gives_status_3_and_no_estimate(run):
    respond(np.random.default_rng(0), grid(id=3, time=6)).to_csv("few.csv", index=False)
    result = run('mixed few.csv "y = time" --repeated time --subject id --cov un')
    assert (result.exit_code, result.stdout) == (3, "") and "did not converge" in result.stderr


def test_two_rows_for_one_visit_are_named(refused):
    frame = respond(np.random.default_rng(0), grid(arm=2, id=3, time=2))
    frame.to_csv("twice.csv", index=False)
    message = refused('mixed twice.csv "y = arm time" --repeated time --subject id')
    assert all(text in message for text in ("lines 2 and 8", "id '1'", "time '1'", '"id(arm)"'))


def test_times_sort_by_their_numbers_and_uneven_steps_are_warned_of():
    frame, options = visits(0), {"repeated": "time", "subject": "id", "cov": "ar1"}
    named = emscli.mixed(frame.assign(time=frame.time.map({1: "V1", 2: "V2", 3: "V3", 4: "V10"})), "y = A", **options)
    plain = emscli.mixed(frame, "y = A", **options)
    assert column(named, "covariance", "covariance") == approx(column(plain, "covariance", "covariance"))
    assert said(named, "unevenly spaced") and not plain.warnings


def test_tens_of_thousands_of_nested_levels():
    frame = respond(np.random.default_rng(0), grid(A=10_000, B=2, rep=2), A=1, A_B=1)
    moments, found = (emscli.varcomp(frame, "y = A B(A)", random="A", method=m) for m in ("anova", "reml"))
    for name in ("estimate", "se"):
        assert column(found, "components", name) == approx(column(moments, "components", name), rel=1e-5)


def test_a_long_fit_does_not_stall_in_the_rounding_of_its_deviance():
    rng = np.random.default_rng(5)
    frame = respond(rng, grid(A=3, B=10_000, C=2, rep=2), A=10, A_B=1, A_B_C=0.3)[rng.random(120_000) < 0.9]
    report = emscli.varcomp(frame, "y = A B(A) C(A B)", random="A", method="ml")
    # From lme4, whose search leaves the variance of A's three levels less exact than the others.
    assert row(report, "likelihood")["minus_2_log_lik"] == approx(357409.446145, abs=1e-4)
    assert column(report, "components", "estimate")[1:4] == approx([1.009638, 0.0908259, 0.997436], rel=1e-4)


@pytest.mark.parametrize("df", ["satterthwaite", "kr"])
def test_an_error_variance_of_zero_gives_no_spurious_precision(df):
    # The lone reading of site 2 lies on the mean of its treatment, so REML takes it as exact.
    frame = pd.DataFrame({"site": [1] * 8 + [2], "trt": list("aaaabbbba"), "y": [1, 2, 3, 4, 3, 5, 6, 8, 2.5]})
    options = {"unequal": "site", "df": df}
    report = emscli.means(frame, "y = trt", term="trt", pairs=True, **options)
    exact, usual = rows(report, "means")
    assert (exact["estimate"], exact["se"], exact["df"], exact["lower"]) == (approx(2.5), None, None, None)
    variance = (5 + 13) / 7
    assert (usual["se"] ** 2, usual["df"], row(report, "differences")["se"] ** 2) == approx(
        (variance / 4, 7, variance / 4), rel=1e-4
    )
    assert said(report, "free of error")
    joint = row(emscli.contrast(frame, "y = trt", test="both: intercept 1 trt 1, trt 1 -1", **options), "contrasts")
    assert (joint["df"], joint["f"], joint["p"]) == (2, None, None)


def test_means_whose_difference_has_no_test_share_no_letter():
    frame = pd.DataFrame(
        {
            "site": [1] * 8 + [2, 2],
            "trt": list("abababab") + list("ab"),
            "lot": [1, 1, 1, 1, 2, 2, 2, 2, 3, 3],
            "y": [1, 7, 3, 5, 12, 14, 10, 16, 20, 24],  # b − a is 4 at both sites
        }
    )
    report = emscli.means(frame, "y = trt lot", random="lot", unequal="site", term="trt", pairs=True, letters=True)
    assert (row(report, "differences")["estimate"], row(report, "differences")["p"]) == (approx(-4), None)
    assert all(mean["se"] > 1 and mean["letters"] is None for mean in rows(report, "means"))


@pytest.mark.parametrize("constant", [0, 0.1, 7, 100.3])
@pytest.mark.parametrize("seed", range(3))
def test_a_group_of_equal_readings_leaves_unequal_variances_no_maximum(constant, seed):
    frame = respond(np.random.default_rng(seed), grid(A=3, rep=7))
    frame.loc[frame.A == 1, "y"] = constant
    with pytest.raises(emscli.ConvergenceError, match=r"no maximum.*Error\(1\)"):
        emscli.mixed(frame, "y = A", unequal="A")
