"""Finding the term of a model that an option names."""

from collections.abc import Iterable, Sequence

from emscli.errors import InputError
from emscli.formula.effects import Effect, Mentions
from emscli.formula.model import Model
from emscli.formula.names import Names
from emscli.formula.sas import SasParser
from emscli.formula.terms import ERROR, INTERCEPT, Term
from emscli.formula.tokens import Stream
from emscli.words import quoted, suggest


def parse_effect(text: str, names: Names, option: str, *, plain_factors: bool = True) -> Effect:
    """Parse one term that is given in an option.

    Args:
        text: The term, as in `A*B`, `A:B` or `B(A)`.
        names: The variables that it may use.
        option: The option, for messages.
        plain_factors: Whether factor(x) is read as x, where it is not one of the names itself.

    Returns:
        The term as written, which need not be in the model.

    Raises:
        InputError: If the text is not one term of these variables.
    """
    if found := names.matches(text):
        return Effect((found[0],))
    stream, mentions = Stream(text, option), Mentions()
    for place, token in enumerate(stream.tokens):
        if token.kind == "symbol" and token.text == ":":  # R's A:B is SAS's A*B
            stream.tokens[place] = token._replace(text="*")
    effect = SasParser(stream, names, mentions).effect()
    if not stream.at_end():
        raise stream.expected("one term, such as A, A*B or B(A),")
    if not plain_factors:
        return effect
    plain = {f"factor({name})": name for name in mentions.sole_factors if f"factor({name})" not in names.names}
    return effect.renamed(plain)


def variable_names(model: Model, *, open_ended: bool = False) -> Names:
    """The names by which options refer to a model's variables.

    Args:
        model: The model.
        open_ended: Whether other names are read too, so that the caller can say what is wrong with them.

    Returns:
        Its factors and covariates, and the columns that they are computed from.
    """
    columns = (column for value in model.variables.values() for column in value.columns)
    return Names(dict.fromkeys([*model.factors, *model.variables, *columns]), "variable", open_ended=open_ended)


def as_factors(effect: Effect, model: Model) -> Effect:
    """The effect with each column that is both a slope and a factor taken as the factor."""
    both = [name for name in effect.variables if f"factor({name})" in model.factors]
    return effect.renamed({name: f"factor({name})" for name in both})


def match_term(effect: Effect, terms: Iterable[Term]) -> Term | None:
    """Find the term that an effect spells, with its variables in any order.

    Args:
        effect: The term as written. A nested term may go by its inner factors alone, `run` for `run(day)`.
        terms: The terms to choose from.

    Returns:
        The term; None if there is none, or if a short spelling fits several.
    """
    written, candidates = sorted(effect.variables), list(terms)
    exact = [term for term in candidates if sorted((*term.covariates, *term.factors)) == written]
    short = [term for term in candidates if sorted(term.covariates + term.crossed) == written]
    if exact:
        return exact[0]
    return short[0] if len(short) == 1 else None


def find_term(text: str, model: Model, option: str, terms: Sequence[Term], kind: str = "term") -> Term:
    """Find the term that an option names.

    Args:
        text: The term as typed.
        model: The model, for the names of its variables.
        option: The option, for messages.
        terms: The terms to choose from. They may include Error and the intercept.
        kind: What messages call one of them, such as "random term".

    Returns:
        One of `terms`.

    Raises:
        InputError: If the text names none of them.
    """
    text = text.strip()
    for term in terms:
        if term.name == text or (term in (ERROR, INTERCEPT) and term.name.lower() == text.lower()):
            return term
    effect = parse_effect(text, variable_names(model, open_ended=True), option)
    if found := match_term(effect, terms) or match_term(as_factors(effect, model), terms):
        return found
    hint = suggest(text, (term.name for term in terms), kind + "s")
    raise InputError(f"In {option}, {quoted(text)} is not a {kind} of the model. {hint}")
