"""Functions, polynomials, offsets and weights in a model, against least squares in numpy."""

import numpy as np
import pandas as pd
import pytest
from oracle import Mixed
from scipy import stats
from studies import column, grid, respond, row, rows, said

import emscli

RNG = np.random.default_rng(5)
DATA = respond(RNG, grid(A=3, B=2, s=6), A=1, s=2).drop(index=[0, 7, 8, 30]).reset_index(drop=True)
DATA = DATA.assign(x=RNG.integers(1, 7, 32) * 1.0, p=RNG.uniform(0.1, 0.9, 32), n=RNG.integers(4, 12, 32))
DATA["k"] = RNG.binomial(DATA.n, 0.4)
X, Y, ONE = DATA.x.to_numpy(), DATA.y.to_numpy(), np.ones(32)
A = np.column_stack([(level == DATA.A) * 1.0 - (DATA.A == 3) for level in (1, 2)])  # sum to zero
POWERS = np.column_stack([X, X**2])


def orthogonal(x, degree):
    """R's poly()."""
    q, r = np.linalg.qr(np.vander(x - x.mean(), degree + 1, increasing=True))
    return (q * np.sign(np.diag(r)))[:, 1:]


def coefficients(*blocks, y=Y):
    return np.linalg.lstsq(np.column_stack([ONE, *blocks]), y)[0]


def rss(*blocks, y=Y):
    return ((y - np.column_stack([ONE, *blocks]) @ coefficients(*blocks, y=y)) ** 2).sum()


def indicators(values):
    return pd.get_dummies(values).to_numpy(float)


def glm_fit(matrix, counts, offset=0, trials=None):
    """The coefficients and deviance of a Poisson model, or with `trials` a logistic one, by Newton's method."""
    beta = np.linalg.lstsq(matrix, np.log(counts + 0.5) - offset)[0] * (trials is None)
    for _ in range(25):
        odds = np.exp(matrix @ beta + offset)
        mean = odds if trials is None else trials * odds / (1 + odds)
        variance = np.asarray(mean if trials is None else mean / (1 + odds))
        beta = beta + np.linalg.solve(matrix.T * variance @ matrix, matrix.T @ (counts - mean))
    return beta, 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean)).sum()


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("scale(x)", (X - X.mean()) / X.std(ddof=1)),
        ("scale(x, scale = FALSE)", X - X.mean()),
        ("scale(x, center = F)", X / np.sqrt(X @ X / 31)),
        ("as.numeric(x)", X),
        ("rank(x)", stats.rankdata(X)),
        ("logit(p)", np.log(DATA.p / (1 - DATA.p))),
        ("inverse(x)", 1 / X),
        ("sin(2*pi*x/7)", np.sin(2 * np.pi * X / 7)),
        ("cos(x)", np.cos(X)),
        ("log(x, 10)", np.log10(X)),
        ("I(x - median(x) + sd(p))", X - np.median(X) + DATA.p.std()),
    ],
)
def test_functions_that_give_a_covariate(written, values):
    report = emscli.anova(DATA, f"y ~ {written}", solution=True)
    assert column(report, "solution", "estimate") == pytest.approx(coefficients(values))


@pytest.mark.parametrize(
    ("written", "levels"),
    [
        *((f"{name}(x)", X) for name in ("factor", "as.factor", "ordered", "C")),
        ("C(x, contr.sum)", X),
        ("relevel(factor(x), ref = '3')", X),
        ("interaction(A, B)", 10 * DATA.A + DATA.B),
        ("I(x > 2)", X > 2),
    ],
)
def test_functions_that_give_a_factor_even_of_a_covariate(written, levels):
    line = rows(emscli.anova(DATA, f"y ~ {written}", covariates="x"), "anova")[0]
    assert (line["df"], line["ss"]) == pytest.approx((len(set(levels)) - 1, rss() - rss(indicators(levels))))


def test_a_column_wins_over_a_function_or_constant():
    frame = DATA.rename(columns={"B": "rank", "p": "pi"})
    assert row(emscli.anova(frame, "y = A rank(A)"), "anova", source="rank(A)")["df"] == 3
    assert row(emscli.anova(frame, "I(2*pi) ~ 1"), "fit")["mean"] == pytest.approx(2 * DATA.p.mean())


def test_one_column_as_slope_and_factor():
    report = emscli.anova(DATA, "y ~ x + factor(x)", type=1)
    assert row(report, "anova", source="x")["ss"] == pytest.approx(rss() - rss(X))
    assert row(report, "anova", source="factor(x)")["ss"] == pytest.approx(rss(X) - rss(indicators(X)))
    report = emscli.mixed(DATA, "y ~ s + (1|s)")
    assert rows(report, "components")[0]["component"] == "factor(s)"
    assert row(report, "fixed_tests", source="s")["df"] == 1


@pytest.mark.parametrize("roles", [{"covariates": "s"}, {"classes": "A,B"}])
def test_repeated_time_as_a_slope(roles):
    frame = respond(np.random.default_rng(6), grid(A=3, B=2, s=4), A_B=2)
    report = emscli.mixed(frame, "y = s", repeated="s", subject="A*B", cov="cs", **roles)
    assert row(report, "solution", parameter="s")["estimate"] == pytest.approx(np.polyfit(frame.s, frame.y, 1)[0])


@pytest.mark.parametrize("raw", [False, True])
def test_poly_in_all_four_types(raw):
    term, curve = ("poly(x, 2, raw = TRUE)", POWERS) if raw else ("poly(x, 2)", orthogonal(X, 2))
    both = np.column_stack([a * each for a in A.T for each in curve.T])
    report = emscli.anova(DATA, f"y ~ {term}*A", type="1,2,3,4")
    lines = [each for each in rows(report, "anova") if each["source"].startswith("poly") and each["df"] == 2]
    last = rss(A, both) - rss(A, both, curve)
    assert [each["ss"] for each in lines] == pytest.approx([rss() - rss(curve), rss(A) - rss(A, curve), last, last])
    assert column(report, "anova", "ss", df=4) == pytest.approx([rss(A, curve) - rss(A, curve, both)] * 4)
    assert row(report, "anova", source="A", type=3)["ss"] == pytest.approx(rss(curve, both) - rss(A, curve, both))


def test_poly_has_the_coefficients_of_r():
    report = emscli.anova(DATA, "y ~ poly(x, 3)", solution=True)
    assert column(report, "solution", "estimate") == pytest.approx(coefficients(orthogonal(X, 3)))


def test_poly_in_mixed():
    report = emscli.mixed(DATA, "y ~ poly(x, 2) + (1|s)", variances="s=2,Error=1")
    same = indicators(DATA.s) @ indicators(DATA.s).T
    beta, phi, _ = Mixed(np.column_stack([ONE, POWERS]), Y, lambda _: 2 * same + np.eye(32)).gls(None)
    line = row(report, "fixed_tests", source="poly(x, 2)")
    assert (line["df"], line["f"]) == pytest.approx((2, beta[1:] @ np.linalg.solve(phi[1:, 1:], beta[1:]) / 2))


def test_poly_in_glm():
    line = row(emscli.glm(DATA, "k ~ A + poly(x, 2)", family="poisson"), "deviance", source="poly(x, 2)")
    reduced, full = (glm_fit(np.column_stack([ONE, A, *more]), DATA.k)[1] for more in ([], [POWERS]))
    assert (line["df"], line["chi_square"]) == pytest.approx((2, reduced - full))


def test_poly_is_one_term_in_estimable_and_check():
    found = rows(emscli.estimable(DATA, "y ~ A + poly(x, 2)"), "estimable", source="poly(x, 2)")
    assert [(each["parameter"], each["coefficient"]) for each in found] == [("poly(x, 2)1", 1), ("poly(x, 2)2", 1)]
    assert [emscli.check(DATA, "y ~ A + poly(x, 2)", min_error_df=df).status for df in (27, 28)] == [0, 1]


@pytest.mark.parametrize(
    "curve",
    ["x + I(x^2)", "x + I(x*x)", "poly(x, 2)", "poly(x, 2, raw = TRUE)", "x + I((x - 3)^2)", "scale(x) + square"],
)
@pytest.mark.parametrize("at", [None, 2.5])
def test_ls_means_are_at_one_point_however_a_square_is_spelt(curve, at):
    intercept, first, second, slope, bend = coefficients(A, POWERS)
    point = at or X.mean()
    expected = intercept + np.array([first, second, -first - second]) + slope * point + bend * point**2
    curve = curve.replace("square", "I(scale(x)^2)")
    report = emscli.means(DATA, f"y ~ A + {curve}", term="A", covariates="x", at=at and f"x={at}")
    assert column(report, "means", "estimate") == pytest.approx(expected)


def test_a_covariate_that_never_stands_bare_is_at_its_own_mean():
    intercept, first, _, slope = coefficients(A, np.log(X))
    found = column(emscli.means(DATA, "y ~ A + log(x)", term="A"), "means", "estimate")
    assert found[0] == pytest.approx(intercept + first + slope * np.log(X).mean())


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("k ~ p + offset(log(n))", {}),
        ("k = p", {"offset": "log(n)"}),
        ("k ~ p + offset(log(n/2))", {"offset": "log(2 + 0*n)"}),
    ],
)
def test_offsets(model, options):
    report = emscli.glm(DATA, model, family="poisson", covariates="p", **options)
    expected, _ = glm_fit(np.column_stack([ONE, DATA.p]), DATA.k, np.log(DATA.n))
    assert column(report, "solution", "estimate") == pytest.approx(expected)
    report = emscli.anova(DATA, model, covariates="p", solution=True, **options)
    assert column(report, "solution", "estimate") == pytest.approx(coefficients(DATA.p, y=DATA.k - np.log(DATA.n)))


@pytest.mark.parametrize(
    ("response", "options"), [("cbind(k, n - k)", {}), ("k/n", {"weight": "n"}), ("k", {"trials": "n"})]
)
def test_binomial_responses_with_a_row_of_no_trials(response, options):
    frame = pd.concat([DATA, DATA.head(1).assign(k=0, n=0)])
    report = emscli.glm(frame, f"{response} ~ p", family="binomial", covariates="p", **options)
    expected, _ = glm_fit(np.column_stack([ONE, DATA.p]), DATA.k, trials=DATA.n)
    assert column(report, "solution", "estimate") == pytest.approx(expected)
    assert said(report, "Left out 1 row")


def test_a_weight_of_zero_leaves_its_row_out():
    report = emscli.anova(DATA, "y = A", weight="x - 1")
    kept = DATA[X > 1].assign(w=X[X > 1] - 1)
    fitted = (kept.w * kept.y).groupby(kept.A).transform("sum") / kept.w.groupby(kept.A).transform("sum")
    error = row(report, "anova", source="Error")
    assert (error["df"], error["ss"]) == pytest.approx((len(kept) - 3, kept.w @ (kept.y - fitted) ** 2))
    assert (row(report, "fit")["n_read"], row(report, "fit")["n_used"]) == (32, len(kept))
    assert said(report, f"Left out {32 - len(kept)} rows")
    with pytest.raises(emscli.InputError, match="is not a weight"):
        emscli.anova(DATA, "y = A", weight="x - 2")


WIDE = DATA[["A"]].assign(y1=Y, note=X, y2=DATA.p, y3=DATA.n)


@pytest.mark.parametrize(
    ("left", "names"),
    [("y1--y3 =", ["y1", "note", "y2", "y3"]), ("y: ~", ["y1", "y2", "y3"]), ("note y2--y3 =", ["note", "y2", "y3"])],
)
def test_ranges_of_responses(left, names):
    found = rows(emscli.anova(WIDE, f"{left} A"), "anova", source="A")
    assert [each["response"] for each in found] == names
    assert [each["ss"] for each in found] == pytest.approx([rss(y=WIDE[n]) - rss(A, y=WIDE[n]) for n in names])


def test_one_hyphen_is_a_difference():
    report = emscli.anova(WIDE, "y1-y3 = A")
    assert row(report, "fit")["mean"] == pytest.approx((WIDE.y1 - WIDE.y3).mean()) and said(report, "y1--y3")
    assert not emscli.anova(WIDE, "y1-y2 = A").warnings
    assert not emscli.anova(WIDE.drop(columns="y2"), "y1-y3 = A").warnings


@pytest.mark.parametrize("response", ["log(y)", "log10(y)", "log(y, 2)"])
def test_the_cv_of_a_logged_response_is_the_lognormal(response):
    variance = rss(A, y=np.log(Y)) / 29
    found = row(emscli.varcomp(DATA, f"{response} = A", random="A"), "components", component="Error")
    assert found["cv"] == pytest.approx(100 * np.sqrt(np.expm1(variance)))
    report = emscli.anova(DATA, f"{response} = A")
    assert row(report, "fit")["geometric_cv"] == pytest.approx(100 * np.sqrt(np.expm1(variance)))
    assert "Root MSE  Adjusted R²  Geometric %CV\n" in emscli.render(report)


def test_letters_within_slices():
    cells = grid(A=2, B=3, rep=4)
    means = np.array([[0, 20, 20.1], [55, 40, 40.1]])
    frame = cells.assign(y=means[cells.A - 1, cells.B - 1] + cells.rep)
    report = emscli.means(frame, "y = A|B", term="A*B", slice="A", letters=True)
    assert [each["letters"] for each in rows(report, "means")] == ["b", "a", "a", "a", "b", "b"]


def test_means_by_moments_use_the_mean_squares_though_a_component_is_negative():
    frame = respond(np.random.default_rng(8), grid(A=2, B=3, rep=4))
    frame["y"] -= 0.9 * frame.groupby(["A", "B"]).y.transform("mean")
    units = frame.groupby(["A", "B"]).y.mean()
    se = np.sqrt(units.groupby("A").var().mean() * 2 / 3)
    options = {"random": "B", "method": "anova"}
    pair = row(emscli.means(frame, "y = A B(A)", term="A", pairs=True, **options), "differences")
    assert (pair["se"], pair["df"]) == pytest.approx((se, 4))
    assert row(emscli.contrast(frame, "y = A B(A)", test="d: A 1 -1", **options), "contrasts")["se"] == pytest.approx(
        se
    )


def test_a_column_called_1_is_a_term_in_backticks():
    report = emscli.anova(DATA.assign(**{"1": X}), "y = `1`", covariates="`1`")
    assert row(report, "anova", source="1")["ss"] == pytest.approx(rss() - rss(X))


def test_a_list_is_not_cut_within_nested_brackets():
    report = emscli.anova(DATA, "y = poly(log(x), 2) p", covariates="poly(log(x), 2),p", type=1)
    assert rows(report, "anova")[0]["ss"] == pytest.approx(rss() - rss(np.log(X), np.log(X) ** 2))


def test_a_scale_of_zero_is_refused():
    with pytest.raises(emscli.InputError, match="divides by zero"):
        emscli.anova(DATA, "y ~ scale(x, scale = 0)")
