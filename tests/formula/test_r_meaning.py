"""A formula in R's notation means what it means in R, or a note names the difference."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import emscli
from emscli.formula.names import Names
from emscli.formula.parse import parse_model
from emscli.formula.roles import Roles


def parsed(text):
    return parse_model(text, Names(["y", "A", "B", "C", "D", "x", "z"]), Roles(covariates=["x", "z"]))


def names(text):
    return [term.name for term in parsed(text).terms]


@pytest.fixture(scope="module")
def study():
    """Seven subjects S in two unequal groups A, each measured at two B and three times t."""
    frame = pd.DataFrame(product("abcdefg", "uv", [1, 2, 4]), columns=["S", "B", "t"])
    rng = np.random.default_rng(1)
    frame = frame.assign(A=np.where(frame.S < "d", "p", "q"), id=pd.factorize(frame.S)[0] + 1)
    return frame.assign(x=rng.normal(size=42), y=rng.normal(size=42) + frame.id % 3)


def line(report, source):
    return report["anova"].set_index("source").loc[source]


def said(report, words):
    return any(words in note for note in report.notes)


def test_a_power_orders_its_terms_as_r_does():
    # attr(terms(y ~ (A*B + C*D)^2), "term.labels")
    assert names("y ~ (A*B + C*D)^2")[4:10] == ["A*B", "A*C", "A*D", "B*C", "B*D", "C*D"]


@pytest.mark.parametrize(
    ("text", "intercept"),
    [
        ("y ~ (A + B - 1)", False),
        ("y ~ A/(1 + x) - 1", False),
        ("y ~ 0 + A/(1 + x)", True),
        ("y ~ A + B - (B + 1)", False),
        ("y ~ A + (0 + x|B)", True),
        ("y ~ 0 + A + (1|B)", False),
    ],
)
def test_brackets_do_not_confine_the_intercept_unless_they_hold_a_bar(text, intercept):
    assert parsed(text).intercept is intercept


def test_crossing_with_nothing_is_refused():
    with pytest.raises(emscli.InputError, match="no term is left"):
        parsed("y ~ A + (B - B)*C")


def test_nesting_in_a_covariate_is_crossing():
    assert names("y ~ x/A") == names("y ~ x + A %in% x") == ["x", "x*A"]


def test_a_comparison_in_brackets_is_a_factor():
    assert names("y ~ A*(x > 0)") == names("y ~ A*I(x > 0)")


@pytest.mark.parametrize(
    ("text", "margin"),
    [
        ("y ~ x:z + A:x", "x"),
        ("y ~ I(x^2):z + A:I(x^2)", "I(x^2)"),
        ("y ~ x:A + A:B", "A"),
        ("y ~ 0 + x:A + B:C + x:D", None),
    ],
)
def test_a_note_names_the_margin_that_r_leaves_out(text, margin):
    notes = parsed(text).notes
    assert [f"leave out {margin}," in note for note in notes] == ([True] if margin else [])


@pytest.mark.parametrize("text", ["y ~ A:B + A:C", "y ~ x*z*A", "y ~ A/x - 1", "y ~ I(x^2) + x:A", "y ~ 0 + x + A + B"])
def test_no_note_where_r_spans_the_same(text):
    assert not parsed(text).notes


def test_a_note_names_the_type_2_test_that_depends_on_r_s_coding(study):
    assert said(emscli.anova(study, "y ~ 0 + A + B", type=2), "The Type II test of A is not car")
    assert not said(emscli.anova(study, "y ~ A + B", type=2), "car")


def test_a_note_says_that_r_would_fit_a_slope_in_error(study):
    assert said(emscli.anova(study, "y ~ A + Error(id)"), "aov needs factor(id)")
    assert not said(emscli.anova(study, "y ~ A + Error(factor(id))"), "aov needs")
    assert not said(emscli.anova(study, "y ~ A + Error(S)"), "aov needs")


def test_a_note_says_that_aov_ignores_an_offset(study):
    assert said(emscli.anova(study, "y ~ A + offset(x) + Error(S)"), "aov ignores it")


def test_without_an_intercept_the_mean_is_in_the_first_stratum(study):
    subjects = study.groupby(["A", "S"]).y.mean()
    groups = subjects.groupby("A").transform("mean")
    tested = line(emscli.anova(study, "y ~ 0 + A + B + Error(S/B)", type=1), "A")
    assert (tested.df, tested.error_df) == (2, 5)
    assert tested.f == pytest.approx(((groups**2).sum() / 2) / (((subjects - groups) ** 2).sum() / 5))


def test_a_slope_in_error_is_tested_against_the_subjects_slopes(study):
    slopes = np.array([np.polyfit(rows.t, rows.y, 1)[0] for _, rows in study.groupby("S")])
    report = emscli.anova(study, "y ~ A + t + Error(S/t)", covariates="t", type=1)
    assert line(report, "t").f == pytest.approx(7 * slopes.mean() ** 2 / slopes.var(ddof=1))
    assert line(report, "A").error_df == 5
    assert not said(report, "more than one stratum")


def test_a_note_says_why_a_polynomial_in_error_is_not_one_stratum(study):
    assert said(emscli.anova(study, "y ~ poly(t, 2) + Error(S/poly(t, 2))"), "Each degree of a polynomial")
