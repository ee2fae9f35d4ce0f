"""Every way to a line gives the n × n oracle's Q, and the sizes that need the short ways run."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from oracle import Linear
from pytest import approx
from studies import column, grid, respond, row, rows

import emscli
from emscli.linear.nested import Nesting
from emscli.linear.squares import SumsOfSquares
from emscli.linear.ways import LineForms, Way

MODELS = [
    "A B(A) C(A*B) D(A*B*C)",
    "x A B(A) C(A*B)",
    "D A B(A) C(A*B)",
    "A B A*B C(A*B) D(A*B*C)",
    "A B(A) C A*C B*C(A) z D",
    "A B(A) C A*C B*C(A)",
    "A B A*B C A*C B*C A*B*C D A*D B*D A*B*D C*D A*C*D B*C*D A*B*C*D",
    "A B C D A*B A*C A*D B*C B*D C*D",
    "A*B*C x A C z x*z x*x A*B",
    "A B A*B x x*A x*B x*A*B",
    "A x(A) B(A) z*C C(A*B)",
]


@cache
def layout(seed):
    """Four factors with empty cells and unequal counts. x varies within cells, and z between levels of A*B alone."""
    rng = np.random.default_rng(seed)
    cells = grid(A=rng.integers(2, 4), B=rng.integers(2, 4), C=2, D=rng.integers(2, 4))
    counts = rng.integers(1, 4, len(cells)) * (rng.random(len(cells)) >= rng.choice([0.1, 0.3, 0.5]))
    frame = respond(rng, cells.loc[cells.index.repeat(counts)].reset_index(drop=True), A=1, A_B=1, A_B_C=0.5)
    z = rng.normal(-1, 1, (4, 4))[frame.A, frame.B]
    return frame.assign(x=rng.normal(3, 2, len(frame)), z=z, w=10 ** rng.uniform(-1, 1, len(frame)))


def force(monkeypatch, way):
    """Take this way wherever it applies, whatever it costs."""

    def choose(self, term, ss_type):
        nesting = Nesting.find(self._design, term) if ss_type == 3 else None
        if way is Way.NESTED and not nesting:
            return Way.PARAMETERS
        if way is Way.RESIDUALS and not (nesting and all(map(nesting.finest.spans, nesting.across))):
            return Way.PARAMETERS
        return way

    monkeypatch.setattr(LineForms, "_choose", choose)
    monkeypatch.setattr(LineForms, "_fits_in_cells", way is Way.CELLS)


def assert_as_the_oracle(report, oracle, types):
    error = row(report, "overall", source="Error")
    assert (error["df"], error["ss"]) == approx(oracle.line(oracle.error)[:2], abs=1e-9)
    for line in rows(report, "anova"):
        if line["source"] == "Error" or line["type"] not in types:
            continue
        df, ss, coefficients = oracle.line(oracle.form(line["source"], line["type"]))
        assert (line["df"], line["ss"]) == (df, approx(ss, rel=1e-7, abs=1e-9))
        found = rows(report, "ems", type=line["type"], source=line["source"])
        stated = {r["component"]: r["coefficient"] for r in found if r["component"] != "Error"}
        assert stated == approx({name: c for name, c in coefficients.items() if c > 1e-9}, rel=1e-6, abs=1e-9)


@cache
def oracle_of(seed, terms, weight):
    return Linear(layout(seed), terms.split(), weight)


@pytest.mark.parametrize("way", [Way.CELLS, Way.NESTED, Way.RESIDUALS])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_with_empty_cells_weights_and_covariates(seed, model, way, monkeypatch):
    force(monkeypatch, way)
    frame, weight, intercept = layout(seed + len(model)), "w" if seed % 3 else None, seed % 3 != 1
    types = [1, 2, 3] if way is Way.CELLS else [3]
    options = {"classes": "A,B,C,D", "random": "B", "weight": weight, "no_intercept": not intercept}
    report = emscli.anova(frame, f"y = {model}", type=types, **options)
    terms = f"Intercept {model}" if intercept else model
    assert_as_the_oracle(report, oracle_of(seed + len(model), terms, weight), types)


@pytest.mark.parametrize("way", [Way.CELLS, Way.NESTED, Way.RESIDUALS])
def test_the_restricted_model(way, monkeypatch):
    frame, options = layout(1), {"random": "B", "restricted": True, "weight": "w"}
    force(monkeypatch, Way.PARAMETERS)
    expected = rows(emscli.anova(frame, "y = A|B|C", **options), "ems")
    force(monkeypatch, way)
    assert rows(emscli.anova(frame, "y = A|B|C", **options), "ems") == [approx(each) for each in expected]


def test_a_polynomial_in_the_space_of_cells(monkeypatch):
    frame, model = layout(2), "y ~ A*B*poly(x, 2)"
    expected = emscli.anova(frame, model, type="1,2,3")
    force(monkeypatch, Way.CELLS)
    found = emscli.anova(frame, model, type="1,2,3")
    assert rows(found, "anova") == [approx(each) for each in rows(expected, "anova")]


def test_a_factorial_of_eight_with_a_lost_cell():
    """The highest interaction has no df. Each of the next is the contrast within the half that is whole."""
    names, rng = list("abcdefgh"), np.random.default_rng(0)
    frame = respond(rng, grid(**dict.fromkeys(names, 2), rep=2).iloc[2:].sample(frac=1, random_state=0), a=1)
    frame = frame[(frame.rep == 1) | (rng.random(len(frame)) < 0.7)]
    report = emscli.anova(frame, "y = " + "|".join(names), type="1,2,3")
    assert list(column(report, "anova", "df", type=3)[:-1]) == [1] * 254 + [0]
    assert column(report, "anova", "ss", type=1).sum() == approx(len(frame) * frame.y.var(ddof=0))
    cells = frame.groupby(names).y.agg(["mean", "count"]).reset_index()
    for seven in combinations(names, 7):
        (other,) = set(names) - set(seven)
        half = cells[cells[other] == 2]
        contrast = (2 * half[list(seven)] - 3).prod(axis=1) @ half["mean"]
        for ss_type in (2, 3):
            line = row(report, "anova", type=ss_type, source="*".join(seven))
            assert line["ss"] == approx(contrast**2 / (1 / half["count"]).sum())


def test_five_nested_levels_past_the_dense_limit():
    """The top line, from the weights that the definition gives each cell mean, by a dense solve within each A."""
    rng, names = np.random.default_rng(0), list("ABCDE")
    frame = grid(A=150, B=6, C=3, D=3, E=2, rep=2)
    frame = respond(rng, frame[rng.random(len(frame)) < 0.6], A=1, A_B=1)
    report = emscli.anova(frame, "y = A B(A) C(A B) D(A B C) E(A B C D)", random="A")
    means, precisions = [], []
    for _, cells in frame.groupby(names).y.agg(["mean", "count"]).reset_index().groupby("A"):
        alike = [cells[name].to_numpy()[:, None] == cells[name].to_numpy() for name in names[1:]]
        weights = np.linalg.solve(np.cumprod(alike, axis=0).sum(axis=0), np.ones(len(cells)))
        means.append(weights @ cells["mean"] / weights.sum())
        precisions.append(weights.sum() ** 2 / (weights**2 / cells["count"]).sum())
    means, precisions = np.array(means), np.array(precisions)
    assert row(report, "anova", source="A")["ss"] == approx(
        precisions @ (means - np.average(means, weights=precisions)) ** 2
    )
    own = (precisions.sum() - precisions @ precisions / precisions.sum()) / 149
    assert row(report, "ems", source="A", component="A")["coefficient"] == approx(own)


@pytest.mark.parametrize(
    ("frame", "model"),
    [
        (layout(0), "y = A|B|C|D"),
        (layout(0), "y = D A B(A) C(A B)"),
        (layout(0), "y = A|B A*C x"),
        (respond(np.random.default_rng(0), grid(A=2, B=3, C=2, D=2)), "y = A|B C(A)"),
        (respond(np.random.default_rng(0), grid(A=2, B=3, C=2, D=2).iloc[1:]), "y = A|B C(A)"),
        (respond(np.random.default_rng(0), grid(B=7, C=3, D=2).eval("A = B % 2")), "y ~ A*C + Error(B/C)"),
    ],
)
def test_scores_of_many_responses_at_once(frame, model, monkeypatch):
    """Column k is the response times k + 1, so the cross-products are the sums of squares times theirs."""
    seen, table = [], SumsOfSquares.table
    monkeypatch.setattr(SumsOfSquares, "table", lambda self, *a, **k: seen.append(self) or table(self, *a, **k))
    monkeypatch.setattr("emscli.linear.error_strata.StratifiedSquares.is_balanced", property(lambda s: seen.append(s)))
    emscli.anova(frame, model, classes="A,B,C,D")
    squares, multiples = seen[-1], np.arange(1.0, 7.0)
    y = np.outer(squares.design.data.y, multiples)
    for ss_type in (1, 2, 3):
        for term in squares.model.terms:
            scores, ss = squares.scores(term, ss_type, y), squares.table(ss_type).sources[term].ss
            assert scores.T @ scores == approx(ss * np.outer(multiples, multiples), abs=1e-9)
    lack_of_fit = squares.error_ss - squares.design.data.within.sum()
    assert np.square(squares.residuals(y)).sum(axis=0) == approx(lack_of_fit * multiples**2, abs=1e-9)
