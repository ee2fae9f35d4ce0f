"""Variances that the user states: known ones for a fit, or supposed ones for power."""

from emscli.errors import InputError
from emscli.formula.lookup import find_term
from emscli.formula.model import Model
from emscli.formula.terms import ERROR, Term
from emscli.formula.values import number, single_values
from emscli.options import Assignments


def stated_variances(model: Model, variances: Assignments) -> dict[Term, float]:
    """The value of --variances."""
    found: dict[Term, float] = {}
    for name, text in single_values(variances, "--variances", "Error=4,A*B=1"):
        term = find_term(name, model, "--variances", [*model.random_terms, ERROR], "random term")
        if term in found:
            raise InputError(f"--variances gives {term} twice. Keep one.")
        found[term] = number(text, "--variances")
        if found[term] < 0 or (term is ERROR and not found[term]):
            raise InputError(
                f"In --variances, {term} is {text}. A variance cannot be negative, and Error's must be above 0."
            )
    return found
