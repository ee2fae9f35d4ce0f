"""What must not change a table."""

from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from studies import column, grid, messy, respond, row

import emscli

MODEL = "y = A|B C x z z*A"
OPTIONS = {"covariates": "x,z", "random": "B", "type": "1,2,3"}
SEEDS = pytest.mark.parametrize("seed", range(4))


def figures(frame, names=("df", "ss", "f", "p", "error_df"), model=MODEL, **options):
    report = emscli.anova(frame, model, **(OPTIONS | options))
    return np.array([column(report, "anova", name) for name in names])


def same(expected, rel=1e-8):
    return approx(expected, rel=rel, nan_ok=True)


@SEEDS
def test_row_order(seed):
    frame = messy(seed)
    assert figures(frame.sample(frac=1, random_state=1)) == same(figures(frame))


@SEEDS
def test_level_names_and_order(seed):
    frame = messy(seed)
    renamed = frame.assign(A=frame.A.map(dict(enumerate("_zbym"))), B=-frame.B)
    expected = same(figures(frame))
    assert figures(renamed) == expected
    assert figures(renamed, order="data") == expected


@SEEDS
def test_units(seed):
    frame, names = messy(seed), ("df", "f", "p", "error_df")
    expected = same(figures(frame, names, weight="w"))
    for name, unit in product("yxzw", [1e-9, 1e9]):
        assert figures(frame.assign(**{name: frame[name] * unit}), names, weight="w") == expected, (name, unit)


@SEEDS
@pytest.mark.parametrize("name", ["y", "x"])
def test_an_offset_of_many_digits(seed, name):
    frame = messy(seed).round(4)
    shifted = frame.assign(**{name: [str(Decimal(str(value)) + 10**14) for value in frame[name]]})
    assert figures(shifted) == same(figures(frame), rel=1e-10)


@pytest.mark.parametrize("origin", [10**2, 10**4, 10**5, 10**6, 10**9])
@pytest.mark.parametrize("model", ["A x x*A", "A|B x x*A"])
@pytest.mark.parametrize("weight", [None, "w"])
def test_a_far_covariate_in_an_interaction(origin, model, weight):
    """A's hypothesis is about x = 0: the contrast of the centred fit at x = −origin."""
    frame, options = messy(1).round(3), {"covariates": "x", "weight": weight}
    far = frame.assign(x=[str(Decimal(str(value)) + origin) for value in frame.x])
    tests = ", ".join(f"A[1] - A[{k}] - {origin} x*A[1] + {origin} x*A[{k}]" for k in range(2, frame.A.max() + 1))
    line = row(emscli.anova(far, f"y = {model}", **options), "anova", source="A")
    assert line["df"] == frame.A.max() - 1
    assert row(emscli.mixed(far, f"y = {model}", **options), "fixed_tests", source="A")["f"] == approx(line["f"])
    if "B" not in model:
        assert line["ss"] == approx(
            row(emscli.contrast(frame, f"y = {model}", test=tests, **options), "contrasts")["ss"]
        )


@pytest.mark.parametrize("model", ["y = x(A)", "y ~ 0 + x + I(x^2)"])
def test_a_covariate_too_far_to_compute_with_is_refused(model):
    with pytest.raises(emscli.InputError, match="Subtract a constant"):
        emscli.anova(messy(1).assign(x=lambda d: d.x + 1e9), model, covariates="x", solution=True)


def test_a_polynomial_in_years_is_not_aliased():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.arange(1990, 2021), "y": rng.normal(size=31)})
    report = emscli.anova(frame, "y = x x*x x*x*x x*x*x*x", type=1, solution=True)
    basis = np.linalg.qr(np.vander(frame.x - 2005, 5, increasing=True).astype(float))[0]
    assert column(report, "anova", "ss")[:4] == approx((basis.T @ frame.y)[1:] ** 2, rel=1e-9)
    expected = np.polynomial.Polynomial.fit(frame.x, frame.y, 4).convert().coef
    assert column(report, "solution", "estimate") == approx(expected, rel=1e-6)
    last = emscli.anova(frame, "y = x x*x x*x*x x*x*x*x")
    assert column(last, "anova", "f")[:4] == approx(column(report, "solution", "t")[1:] ** 2)


def test_type_3_of_a_polynomial_of_degree_ten():
    x = np.linspace(-9, -3, 80)
    frame = pd.DataFrame({"x": x, "y": np.sin(x) + np.random.default_rng(0).normal(0, 0.01, 80)})
    report = emscli.anova(frame, "y ~ " + " + ".join(f"I(x^{k})" for k in range(1, 11)), solution=True)
    assert column(report, "solution", "estimate") == approx(
        np.polynomial.Polynomial.fit(x, frame.y, 10).convert().coef, rel=1e-5
    )
    assert column(report, "anova", "f")[:10] == approx(column(report, "solution", "t")[1:] ** 2)


@SEEDS
def test_weights_against_replicated_rows(seed):
    frame = messy(seed).assign(w=lambda d: np.ceil(d.w))
    repeated = frame.loc[frame.index.repeat(frame.w.astype(int))]
    assert figures(frame, ["ss"], weight="w") == same(figures(repeated, ["ss"]))


@SEEDS
def test_wild_weights_move_no_df(seed):
    frame = messy(seed).assign(w=lambda d: 10.0 ** np.random.default_rng(seed).integers(-5, 6, len(d)))
    assert figures(frame, ["df"], weight="w") == same(figures(frame, ["df"]))


@SEEDS
def test_summary_against_rows(seed):
    frame = messy(seed)
    cells = frame.groupby(["A", "B", "C"]).y.agg(y="mean", n="count", sd="std").reset_index()
    model = "y = A|B C"
    assert figures(cells, model=model, covariates=None, summary="n,sd") == same(figures(frame, model=model))


def test_nested_ids_may_be_unique_or_reused():
    frame = messy(0)
    unique = frame.assign(B=frame.A * 10 + frame.B)
    assert figures(unique, model="y = A B(A) C B*C(A)") == same(figures(frame, model="y = A B(A) C B*C(A)"))


def test_collapsing_in_chunks(monkeypatch, tmp_path):
    frame = pd.concat([messy(1)] * 150).assign(y=lambda d: d.y + np.random.default_rng(0).normal(size=len(d)))
    expected = figures(frame)
    frame.to_csv(tmp_path / "long.csv", index=False)
    monkeypatch.setattr("emscli.data.readers.content.PIECE", 50_000)
    monkeypatch.setattr("emscli.data.accumulate._BUFFER", 100)
    assert figures(tmp_path / "long.csv") == same(expected)


def test_the_mean_of_each_mean_square_is_its_expectation():
    rng, frame, repeats = np.random.default_rng(5), messy(3)[["A", "B"]], 600
    variances = {"B": 2.0, "A*B": 1.5, "Error": 1.0}
    runs = pd.concat(respond(rng, frame, B=2**0.5, A_B=1.5**0.5).assign(run=k) for k in range(repeats))
    squares = emscli.anova(runs, "y = A|B", by="run")["anova"].groupby("source").ms
    report = emscli.ems(frame, "A|B", random="B")
    for source in ("A", "B", "A*B", "Error"):
        parts = report["ems"].query("source == @source and kind == 'variance'")
        expectation = (parts.coefficient * parts.component.map(variances)).sum()
        assert abs(squares.mean()[source] - expectation) < 3.5 * squares.std()[source] / repeats**0.5


def test_a_mean_of_many_equal_rows_leaves_no_error():
    frame = grid(A=3, rep=50_000).assign(y=lambda d: d.A * 0.1)
    assert row(emscli.anova(frame, "y = A"), "anova", source="Error")["ss"] == 0
