"""Generalized linear models against direct maximization and closed forms."""

import numpy as np
import pandas as pd
import pytest
from oracle import columns
from pytest import approx
from scipy import optimize, special, stats
from studies import column, grid, messy, row, rows, said

import emscli

INVERSES = {"logit": special.expit, "probit": special.ndtr, "cloglog": lambda e: -np.expm1(-np.exp(e)), "log": np.exp}


def counts(seed):
    rng, frame = np.random.default_rng(seed), messy(seed, empty=0)
    mean = special.expit(0.3 * frame.A - 0.4 * frame.B + 0.1 * frame.x)
    return frame.assign(n=20, y=rng.binomial(20, mean), o=rng.normal(0, 0.2, len(frame)))


def maximum(frame, x, family, link):
    """−2 log L at its minimum, and the coefficients there."""

    y, offset = frame.y.to_numpy(), frame.o.to_numpy()
    log_choices, log_factorials = np.log(special.comb(20, y)), special.gammaln(y + 1)

    def deviance(beta):
        mean = INVERSES[link](x @ beta + offset).clip(1e-12, 1 - 1e-12 if family == "binomial" else 1e12)
        if family == "binomial":
            return -2 * (log_choices + y * np.log(mean) + (20 - y) * np.log1p(-mean)).sum()
        return -2 * (y * np.log(mean) - mean - log_factorials).sum()

    best = optimize.minimize(deviance, np.zeros(x.shape[1]), method="BFGS", jac="3-point", options={"gtol": 1e-6})
    return best.fun, best.x


@pytest.mark.parametrize(
    ("family", "link"), [("binomial", "logit"), ("binomial", "probit"), ("binomial", "cloglog"), ("poisson", "log")]
)
def test_type_3_is_the_drop_of_sum_to_zero_columns(family, link):
    frame = counts(1)
    a, b = (z[:, :-1] - z[:, -1:] for z in (columns(frame, "A"), columns(frame, "B")))
    blocks = {"": np.ones((len(frame), 1)), "A": a, "B": b, "x": frame[["x"]].to_numpy()}
    blocks["A*B"] = np.einsum("ni,nj->nij", a, b).reshape(len(frame), -1)
    trials = "n" if family == "binomial" else None
    report = emscli.glm(frame, "y = A|B x", covariates="x", family=family, link=link, trials=trials, offset="o")
    full, beta = maximum(frame, np.hstack(list(blocks.values())), family, link)
    assert row(report, "likelihood")["minus_2_log_lik"] == approx(full)
    assert row(report, "solution", parameter="x")["estimate"] == approx(beta[1 + a.shape[1] + b.shape[1]], rel=1e-4)
    for term in ("A", "B", "A*B", "x"):
        reduced = maximum(frame, np.hstack([z for name, z in blocks.items() if name != term]), family, link)[0]
        assert row(report, "deviance", source=term)["chi_square"] == approx(reduced - full, abs=1e-5)


def test_a_two_by_two_table_has_woolfs_standard_error():
    frame = pd.DataFrame({"g": list("aabb"), "y": ["yes", "no"] * 2}).loc[[0] * 12 + [1] * 8 + [2] * 5 + [3] * 15]
    report = emscli.means(frame, "y = g", term="g", pairs=True, family="binomial")
    assert column(report, "means", "back_estimate") == approx([12 / 20, 5 / 20])
    difference = row(report, "differences")
    assert (difference["ratio"], difference["se"] ** 2) == approx((12 * 15 / (8 * 5), 1 / 12 + 1 / 8 + 1 / 5 + 1 / 15))
    assert difference["p"] == approx(2 * stats.norm.sf(difference["t"])) and difference["df"] is None


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_the_gaussian_family_is_least_squares(unit):
    frame, options = messy(2).assign(y=lambda d: d.y * unit), {"covariates": "x", "weight": "w", "type": "1,3"}
    report, table = (
        emscli.glm(frame, "y = A|B x", family="gaussian", **options),
        emscli.anova(frame, "y = A|B x", solution=True, **options),
    )
    tested = [r for r in rows(table, "anova") if r["f"]]
    assert column(report, "deviance", "chi_square") == approx([r["df"] * r["f"] for r in tested])
    assert rows(report, "solution") == [approx(each) for each in rows(table, "solution")]


@pytest.mark.parametrize("link", ["inverse", "log", "identity"])
def test_a_one_way_gamma_model_fits_the_means(link):
    frame = grid(A=3, rep=9).assign(y=lambda d: np.random.default_rng(3).gamma(2, d.A**3))
    report = emscli.means(frame, "y = A", term="A", family="gamma", link=link)
    assert column(report, "means", "estimate" if link == "identity" else "back_estimate") == approx(
        frame.groupby("A").y.mean()
    )
    pearson = ((frame.y / frame.groupby("A").y.transform("mean") - 1) ** 2).sum() / 24
    assert row(emscli.glm(frame, "y = A", family="gamma", link=link), "likelihood")["dispersion"] == approx(pearson)


@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize("seed", range(8))
def test_a_gamma_model_fits_the_means_however_skewed(seed, link):
    frame = grid(A=3, rep=20).assign(y=np.random.default_rng(seed).lognormal(0, 4, 60))
    ratio = frame.y / frame.groupby("A").y.transform("mean")
    report = emscli.glm(frame, "y = A", family="gamma", link=link)
    assert row(report, "likelihood")["deviance"] == approx(-2 * np.log(ratio).sum())


def test_laplace_with_a_group_hundreds_of_times_the_mean():
    rng = np.random.default_rng(3)
    y = rng.poisson(np.exp(rng.normal(0, 3.5, (600, 1))), (600, 4))
    totals = y.sum(axis=1)

    def deviance(parameters):
        centre, variance = parameters[0], np.exp(parameters[1])
        mode = np.maximum(np.log((totals + 0.5) / 4), centre)  # Newton's steps fall steadily from above
        for _ in range(50):
            mode += (totals - 4 * np.exp(mode) - (mode - centre) / variance) / (4 * np.exp(mode) + 1 / variance)
        penalty = (mode - centre) ** 2 / variance + np.log1p(4 * np.exp(mode) * variance)
        return penalty.sum() - 2 * stats.poisson.logpmf(y, np.exp(mode)[:, None]).sum()

    best = optimize.minimize(deviance, [0, 2], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-7})
    report = emscli.glm(grid(G=600, rep=4).assign(y=y.ravel()), "y = G", random="G", family="poisson")
    assert row(report, "likelihood")["minus_2_log_lik"] == approx(best.fun)
    assert row(report, "components")["estimate"] == approx(np.exp(best.x[1]), rel=1e-4)


def test_separation_is_named_and_runaway_estimates_are_left_empty():
    frame = pd.DataFrame({"g": list("abc"), "y": [10, 3, 6], "n": 10})
    report = emscli.glm(frame, "y = g", family="binomial", trials="n")
    assert said(report, "Separation") and said(report, "g 'a'") and row(report, "likelihood")["converged"] is False
    assert column(report, "solution", "estimate")[:3] == approx(
        [np.log(6 / 4), np.nan, np.log(3 / 7 / 1.5)], nan_ok=True
    )
    table = np.array([frame.y, frame.n - frame.y])
    assert row(report, "deviance")["chi_square"] == approx(stats.chi2_contingency(table, lambda_=0).statistic)


def test_complete_separation_by_a_covariate():
    frame = pd.DataFrame({"x": np.arange(12.0), "y": [0] * 6 + [1] * 6})
    report = emscli.glm(frame, "y = x", covariates="x", family="binomial")
    assert said(report, "Separation") and np.isnan(column(report, "solution", "estimate")).all()
    assert row(report, "deviance")["chi_square"] == approx(24 * np.log(2))


@pytest.mark.parametrize("size", [3, 1e9])
def test_poisson_means_of_any_size(size):
    frame = grid(A=3, B=2, rep=4).assign(y=lambda d: np.random.default_rng(1).poisson(size * d.A))
    report = emscli.glm(frame, "y = A|B", family="poisson")
    assert rows(report, "solution")[0]["estimate"] == approx(np.log(frame.y[-4:].mean()), rel=1e-10)


def test_overdispersion_is_noted():
    frame = grid(A=2, rep=20).assign(y=np.random.default_rng(0).negative_binomial(1, 0.05, 40))
    assert said(emscli.glm(frame, "y = A", family="poisson"), "Overdispersion")


@pytest.mark.parametrize(
    ("values", "options", "text"),
    [
        ([0, 1, 2, 1], {"family": "binomial"}, "row 3: 2 is impossible"),
        ([0, 1, 9, 1], {"family": "binomial", "trials": "n"}, "row 3: 9 is impossible"),
        (list("abca"), {"family": "binomial"}, "two labels"),
        ([1, -1, 2, 1], {"family": "poisson"}, "row 2: -1 is impossible"),
        ([1, 1.5, 2, 1], {"family": "poisson"}, "must be a count"),
        ([1, 0, 2, 1], {"family": "gamma"}, "above 0"),
        ([1, 0, 2, 1], {"family": "quasipoisson", "random": "A"}, "has no likelihood"),
        ([1, 0, 2, 1], {"family": "poisson", "link": "logit"}, "--link"),
    ],
)
def test_bad_input(values, options, text):
    with pytest.raises(emscli.InputError, match=text):
        emscli.glm(grid(A=2, rep=2).assign(y=values, n=5), "y = A", **options)


@pytest.mark.parametrize("model", ["y = A", "y = A B(A)"])
def test_a_hypothesis_that_the_link_cannot_meet_costs_only_its_own_test(model):
    frame = grid(A=3, B=2, rep=4).assign(y=np.random.default_rng(0).gamma(2, 2, 24))
    report = emscli.glm(frame, model, family="gamma", no_intercept=True)  # no mean has 1/μ = 0
    test = row(report, "deviance", source="A")
    assert (test["df"], test["chi_square"], test["p"]) == (3, None, None) and said(report, "no test of A")
    means = frame.groupby(["A", "B"] if "B" in model else "A").y.transform("mean")
    assert row(report, "likelihood")["deviance"] == approx(2 * np.log(means / frame.y).sum())
