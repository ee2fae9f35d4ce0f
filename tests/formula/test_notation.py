"""Both notations, the roles of variables, and the errors that mark the spot."""

import random

import pytest
from studies import any_character

from emscli import InputError
from emscli.formula.names import Names
from emscli.formula.parse import parse_model
from emscli.formula.roles import Roles

COLUMNS = [
    "y",
    "y2",
    "A",
    "B",
    "C",
    "D",
    "x",
    "z",
    "Yield (kg)",
    "dry-wt",
    "I",
    "exp",
    "Größe",
    "a.b",
    "lambda",
    "Error",
]


def parse(text, **roles):
    return parse_model(text, Names(COLUMNS), Roles(**roles))


def spelt(model):
    return " ".join(f"[{term}]" if term.random else term.name for term in model.terms)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("y = A B A*B", "A B A*B"),
        ("y = A|B|C", "A B A*B C A*C B*C A*B*C"),
        ("y = A|B|C@2", "A B A*B C A*C B*C"),
        ("y = A|B(A)", "A B(A)"),
        ("y = A(C)|B(C)", "A(C) B(C) A*B(C)"),
        ("y = A|B(A)|C", "A B(A) C A*C B*C(A)"),
        ("y = A B(A) C(A B) D(C(B(A)))", "A B(A) C(A*B) D(A*B*C)"),
        ("y = B A A*B B*A", "B A B*A"),
        ("y = A x x*x A*x", "A x x*x x*A"),
        ("y = A log(x) log(x)*A", "A log(x) log(x)*A"),
        ("y = A exp(A) I(A exp)", "A exp(A) I(A*exp)"),
        ("a b", "A B"),
        ("y = größe a.b lambda `dry-wt` error", "Größe a.b lambda dry-wt `Error`"),
        ("y = 1", ""),
        ("y ~ A*B*C", "A B C A*B A*C B*C A*B*C"),
        ("y ~ A:B + C + A", "C A A*B"),
        ("y ~ (A+B+C)^2", "A B C A*B A*C B*C"),
        ("y ~ A*B*C - A:B:C - B:C", "A B C A*B A*C"),
        ("y ~ A/B/C", "A B(A) C(A*B)"),
        ("y ~ (A*B)/C", "A B A*B C(A*B)"),
        ("y ~ A + B %in% A", "A B(A)"),
        ("y ~ x + I(x^2) + A + I(x*z)", "x x*x A x*z"),
        ("y ~ C + I + factor(A)", "C I A"),
        ("y ~ A + (1|B/C)", "A [B] [C(B)]"),
        ("y ~ A*C + Error(B/A)", "A C [B] A*C [A*B]"),
        ("y ~ x + (x||B)", "x [B] [x*B]"),
        ("y ~ x + (1|B) + (0 + x|B) + (1|A:B)", "x [B] [x*B] [B*A]"),
    ],
)
def test_terms(text, terms):
    assert spelt(parse(text)) == terms


def test_bars_square_a_covariate():
    assert spelt(parse("y = x|x|z|z@2", covariates=["x", "z"])) == "x x*x z x*z z*z"


def test_factors_are_spelt_in_the_order_of_class():
    assert spelt(parse("y = A*x*B C(A B)", classes=["C", "B", "A"])) == "x*B*A C(B*A)"


def test_random_spreads_to_every_term_that_includes_one():
    assert spelt(parse("y = A|B C(B)", random=["B"])) == "A [B] [A*B] [C(B)]"
    assert spelt(parse("y = A|B|C@2", random=["B:A"])) == "A B [A*B] C A*C B*C"
    assert spelt(parse("y = x B x*B", classes=["B"], random=["x*B"])) == "x B [x*B]"
    assert parse("y = A B x", classes=["A"], random=["B"]).factors == ("A", "B")


@pytest.mark.parametrize(("text", "intercept"), [("y ~ A - 1", False), ("y ~ 0 + A", False), ("y ~ -1 + A + 1", True)])
def test_intercept(text, intercept):
    assert parse(text).intercept is intercept


def test_responses():
    assert (
        [r.name for r in parse("y y2 = A").responses]
        == [r.name for r in parse("cbind(y, y2) ~ A").responses]
        == ["y", "y2"]
    )
    assert parse("`yield (KG)` = A").responses[0].name == "Yield (kg)"


@pytest.mark.parametrize(
    ("text", "spot", "words"),
    [
        ("y = A lamda", "lamda", "Did you mean 'lambda'?"),
        ("y = A B(A", "(", "never closed"),
        ("y = A + B", "+", "separated by blanks"),
        ("y = A `B", "`", "never closed"),
        ("y = A|B@x", "x", "whole number"),
        ("y = A(A)", "A", "nested in itself"),
        ("y = A = B", "=", "more than one"),
        ("Yield (kg) = A", "Yield", "needs backticks"),
        ("y = dry-wt", "dry", "needs backticks"),
        ("y ~ A B", "B", "expected '+'"),
        ("y ~ x^2", "^", "I(x^2)"),
        ("y ~ ns(x, 2)", "ns", "not supported"),
        ("y ~ A + B(A)", "B", "SAS's nesting"),
        ("__import__('os') = A", "__import__", "not supported"),
    ],
)
def test_errors_mark_the_spot(text, spot, words):
    with pytest.raises(InputError) as error:
        parse(text)
    message, shown, marks = str(error.value).split("\n")
    assert words in message and shown[marks.index("^") :][: marks.count("^")] == spot


@pytest.mark.parametrize(
    ("text", "roles", "words"),
    [
        ("y = A y", {}, "both sides"),
        ("y = A*A", {"classes": ["A"]}, "cannot be squared"),
        ("y = A(x)", {"covariates": ["x"]}, "nested in 'x'"),
        ("y = A", {"random": ["B"]}, "in no term"),
        ("y = A x", {"random": ["x"], "covariates": ["x"]}, "a covariate"),
        ("y = A x", {"classes": ["x"], "covariates": ["x"]}, "both --class and --covariate"),
        ("y = A B x", {"classes": ["A"], "covariates": ["x"]}, "neither"),
        ("y ~ 0", {}, "no terms and no intercept"),
        ("y ~ " + "(" * 5000 + "A" + ")" * 5000, {}, "limit of 40"),
    ],
)
def test_contradictions(text, roles, words):
    with pytest.raises(InputError, match=words):
        parse(text, **roles)


@pytest.mark.parametrize("joint", ["= {}|", "~ {}*"])
def test_a_runaway_expansion_stops_at_the_limit(joint):
    names = [f"F{k}" for k in range(40)]
    with pytest.raises(InputError, match="limit is 2,047"):
        parse_model(f"y {joint[0]} {joint[-1].join(names)}", Names(["y", *names]), Roles())


PIECES = [*COLUMNS[:8], *"()|*:/^@+-=~,`. 012[]", "%in%", "||", "I(", "log(", "Error(", "factor(", "cbind(", "1e999"]


def test_any_text_gives_a_model_or_a_clean_error():
    rng, models = random.Random(0), 0
    for _ in range(5000):
        pieces = [rng.choice(PIECES) if rng.random() < 0.8 else any_character(rng) for _ in range(rng.randint(0, 12))]
        try:
            model = parse(rng.choice(["", "y = ", "y ~ "]) + "".join(pieces))
        except InputError as error:
            assert str(error)
        else:
            assert model.all_terms
            models += 1
    assert models >= 50
