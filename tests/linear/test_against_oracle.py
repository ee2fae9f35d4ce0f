"""Sums of squares, expectations and estimable functions on random unbalanced layouts with empty cells."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from oracle import Linear, columns, parts
from pytest import approx
from studies import grid, messy, respond, row, rows

import emscli

MODELS = [
    "A B A*B",
    "A B A*B C A*C B*C A*B*C",
    "A B C A*B A*C",
    "A B(A) C(A*B)",
    "A B(A) C A*C B*C(A)",
    "B A*B C",
    "x A B A*B",
    "A x x*A B A*B",
    "A B x(A) z x*x x*z",
    "x A B x*A x*B x*A*B",
    "A*B A C",
]


def layout(seed):
    """Every fourth has no empty cell, for which Type III has a way of its own."""
    return messy(seed, empty=0.2 * (seed % 4 != 2))


def has_weights(seed):
    return seed % 3 == 0


def has_intercept(seed):
    return seed % 4 != 1


def analyse(command, seed, model, **options):
    options |= {"weight": "w" if has_weights(seed) else None, "no_intercept": not has_intercept(seed)}
    return command(layout(seed), f"y = {model}", classes="A,B,C", **options)


@cache
def fit(seed, model):
    """The tables of all four types with B random, and the oracle. Several tests look at each."""
    terms = ["Intercept", *model.split()] if has_intercept(seed) else model.split()
    oracle = Linear(layout(seed), terms, "w" if has_weights(seed) else None)
    return analyse(emscli.anova, seed, model, type="1,2,3,4", random="B"), oracle


def assert_line(report, ss_type, term, line):
    df, ss, coefficients = line
    found = row(report, "anova", type=ss_type, source=term)
    assert (found["df"], found["ss"]) == (df, approx(ss, rel=1e-7, abs=1e-9))
    stated = {r["component"]: r["coefficient"] for r in rows(report, "ems", type=ss_type, source=term)}
    expected = {name: value for name, value in coefficients.items() if value > 1e-9}
    assert stated == approx(expected | {"Error": 1} if df else {}, rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", [*range(7), 20, 46])  # in the last two, interactions are confounded with each other
def test_types_1_to_3(seed, model):
    report, oracle = fit(seed, model)
    assert row(report, "overall", source="Error")["ss"] == approx(oracle.y @ oracle.error @ oracle.y, abs=1e-9)
    for ss_type in (1, 2, 3):
        for term in model.split():
            assert_line(report, ss_type, term, oracle.line(oracle.form(term, ss_type)))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_each_denominator_has_the_expectation_of_its_term_under_the_null(seed, model):
    report, oracle = fit(seed, model)
    random = [term for term in model.split() if "B" in parts(term)[1]]
    for ss_type in (1, 3):
        lines = {term: oracle.line(oracle.form(term, ss_type)) for term in model.split()}
        lines["Error"] = oracle.line(oracle.error)
        for term in model.split():
            weights = {r["mean_square"]: r["weight"] for r in rows(report, "error_terms", type=ss_type, source=term)}
            assert weights or not lines[term][0] or not all(lines[other][0] for other in [*random, "Error"])
            if weights:
                assert sum(weights.values()) == approx(1)
                for part in random:
                    matched = sum(weight * lines[line][2][part] for line, weight in weights.items())
                    assert matched == approx(0 if part == term else lines[term][2][part], abs=1e-6)
                pieces = np.array([(w * lines[k][1] / lines[k][0], lines[k][0]) for k, w in weights.items()]).T
                found = row(report, "anova", type=ss_type, source=term)
                assert found["error_ms"] == approx(pieces[0].sum())
                if found["f"] is not None:
                    assert found["error_df"] == approx(pieces[0].sum() ** 2 / (pieces[0] ** 2 / pieces[1]).sum())


def parameter_names(frame, oracle):
    names = []
    for term in oracle.terms:
        factors = parts(term)[1]
        first = frame.iloc[(columns(frame.assign(x=1, z=1), term) != 0).argmax(axis=0)]
        names += [" ".join([term, *map(str, levels)]) for levels in first[factors].to_numpy()]
    return names


def printed(report, names, **where):
    """The matrix L, from the rows of the table `estimable`."""
    found = rows(report, "estimable", **where)
    symbols = sorted({r["symbol"] for r in found}, key=lambda symbol: int(symbol[1:]))
    matrix = np.zeros((len(symbols), len(names)))
    for r in found:
        matrix[symbols.index(r["symbol"]), names.index(r["parameter"])] = r["coefficient"]
        assert r["fraction"] is None or float(Fraction(r["fraction"])) == r["coefficient"]
    assert matrix[:, [int(symbol[1:]) - 1 for symbol in symbols]] == approx(np.eye(len(symbols)))
    return matrix


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(5))
def test_the_printed_functions_are_what_anova_tests(seed, model):
    """Each SS and each expectation again, from the printed L by R-102's step on [L(X′X)⁻L′ | L]."""
    table, oracle = fit(seed, model)
    functions = analyse(emscli.estimable, seed, model, type="1,2,3,4")
    names = parameter_names(layout(seed), oracle)
    general = printed(functions, names, type="general")
    assert oracle.is_estimable(general) and len(general) == len(oracle.y) - round(np.trace(oracle.error))
    inverse = oracle.inverse
    for ss_type in (1, 2, 3, 4):
        for term in model.split():
            matrix = printed(functions, names, type=ss_type, source=term)
            assert oracle.is_estimable(matrix)
            upper = np.linalg.qr((matrix @ inverse).T, mode="r")
            c = np.linalg.solve(upper.T, matrix)
            coefficients = {t: (c[:, oracle.owner == t] ** 2).sum() / len(c) for t in model.split() if len(c)}
            assert_line(table, ss_type, term, (len(c), ((c @ inverse @ oracle.y) ** 2).sum(), coefficients))


@pytest.mark.parametrize("seed", range(6))
def test_functions_of_factors_all_have_exact_fractions(seed):
    report = emscli.estimable(messy(seed), "A|B", type="1,2,3,4")
    for ss_type in (1, 2, 3, 4):
        found = rows(report, "estimable", type=ss_type, source="A", symbol="L2")
        # Estimability, in exact arithmetic: the cells of a level add up to its coefficient.
        assert sum(Fraction(r["fraction"]) for r in found if r["parameter"].startswith("A*B 1 ")) == 1


@pytest.mark.parametrize("seed", range(6))
def test_type_4_is_type_3_without_empty_cells(seed, monkeypatch):
    monkeypatch.setattr("emscli.linear.balanced.CellGrid.find", lambda design: None)
    report = emscli.anova(messy(seed, empty=0), "y = A|B|C", type="3,4")
    assert [r["ss"] for r in rows(report, "anova", type=4)] == approx([r["ss"] for r in rows(report, "anova", type=3)])
    assert all(r["unique"] for r in rows(report, "anova"))


@pytest.mark.parametrize("model", MODELS[:6])
@pytest.mark.parametrize("seed", range(8))
def test_type_4(seed, model):
    report, oracle = fit(seed, model)
    for term in model.split():
        functions, unique = oracle.type4_functions(term)
        assert_line(report, 4, term, oracle.line(oracle.form_of(functions)))
        assert row(report, "anova", type=4, source=term)["unique"] == unique


def test_type_4_compares_each_level_with_the_last_where_both_have_data():
    frame = respond(np.random.default_rng(1), grid(A=3, B=3, rep=2).query("not (A == 1 and B == 1)"))
    report = emscli.estimable(frame, "A|B", type=4, cell_means=True)
    first = {r["cell"]: r["fraction"] for r in rows(report, "cell_means", source="A", symbol="L2")}
    assert first == {"1,2": "1/2", "1,3": "1/2", "3,2": "-1/2", "3,3": "-1/2"}
    assert row(emscli.anova(frame, "y = A|B", type=4), "anova", source="A")["unique"] is False


def test_type_4_links_levels_that_share_no_column():
    frame = grid(A=3, B=2, rep=2).query("not (A == 1 and B == 2) and not (A == 3 and B == 1)")
    report = emscli.estimable(frame, "A|B", type=4, cell_means=True)
    first = {r["cell"]: r["coefficient"] for r in rows(report, "cell_means", source="A", symbol="L2")}
    assert first == {"1,1": 1, "2,1": -1, "2,2": 1, "3,2": -1}


@pytest.mark.parametrize("ss_type", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_restricted_model_centres_over_the_fixed_subscripts(seed, ss_type):
    frame, terms = messy(seed, empty=0), ["A", "B", "A*B", "C", "A*C", "B*C", "A*B*C"]
    report = emscli.anova(frame, "y = A|B|C", random="B", restricted=True, type=ss_type)
    oracle = Linear(frame, ["Intercept", *terms])
    for term in ("A*B", "B*C", "A*B*C"):
        centring = np.ones((1, 1))
        for factor in term.split("*"):
            size = frame[factor].nunique()
            centring = np.kron(centring, np.eye(size) - (factor != "B") / size)
        block = oracle.blocks[term] @ centring
        for source in terms:
            form = oracle.form(source, ss_type)
            stated = sum(r["coefficient"] for r in rows(report, "ems", source=source, component=term))
            assert stated == approx(np.trace(block.T @ form @ block) / np.trace(form), abs=1e-8)


@pytest.mark.parametrize("model", ["A B A*B", "x A x*A B", "A B(A) x x*x"])
@pytest.mark.parametrize("seed", range(4))
def test_solution_sets_dependent_parameters_to_zero(seed, model):
    report, (_, oracle) = analyse(emscli.anova, seed, model, solution=True), fit(seed, model)
    kept = []
    for j in range(oracle.x.shape[1]):
        kept += [j] * bool(np.linalg.matrix_rank(oracle.x[:, [*kept, j]], tol=1e-8) > len(kept))
    inverse = np.linalg.pinv(oracle.x[:, kept])
    estimates = dict(zip(kept, inverse @ oracle.y))
    mse = oracle.y @ oracle.error @ oracle.y / np.trace(oracle.error)
    errors = dict(zip(kept, np.sqrt(mse * (inverse**2).sum(axis=1))))
    for j, found in enumerate(rows(report, "solution")):
        assert found["estimate"] == approx(estimates.get(j, 0), abs=1e-8)
        assert found["se"] == (approx(errors[j]) if j in kept else None)
        assert found["estimable"] == oracle.is_estimable(np.eye(oracle.x.shape[1])[[j]])


def test_sparse_algebra_gives_what_dense_algebra_gives(monkeypatch):
    frame, options = messy(3), {"type": "1,2,3", "random": "B", "covariates": "x", "residuals": True}
    expected = emscli.anova(frame, "y = A|B C x", **options)
    monkeypatch.setattr("emscli.arrays.DENSE_BELOW", 0)
    found = emscli.anova(frame, "y = A|B C x", **options)
    for name in ("anova", "ems", "residuals"):
        assert rows(found, name) == [approx(each) for each in rows(expected, name)]
