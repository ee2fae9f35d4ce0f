"""What is supposed to hold when power is computed: the values of --variances, --effects and --difference."""

from collections.abc import Mapping
from typing import Any

from emscli.errors import InputError
from emscli.fitting.stated import stated_variances
from emscli.formula.lookup import find_term
from emscli.formula.model import Model
from emscli.formula.terms import Term
from emscli.formula.values import assignments, number, single_values
from emscli.inference.power import Truth


def stated_truth(model: Model, options: Mapping[str, Any]) -> Truth:
    """Read the options `variances`, `effects` and `difference`, each for terms of the model."""
    named: set[Term] = set()

    def fixed_term(name: str, option: str) -> Term:
        term = find_term(name, model, option, model.fixed_part.terms, "fixed term")
        if term in named:
            raise InputError(f"The effects of {term} are stated twice. Give one --effects or --difference for it.")
        if term.parts:
            raise InputError(f"{option} cannot state the effects of {term}. Write its powers as terms of their own.")
        named.add(term)
        return term

    effects = {
        fixed_term(name, "--effects"): [number(value, "--effects") for value in values]
        for name, values in assignments(options.get("effects"), "--effects", "A=-1,0,1")
    }
    differences = {
        fixed_term(name, "--difference"): number(value, "--difference")
        for name, value in single_values(options.get("difference"), "--difference", "A=2")
    }
    for term in differences:
        if len(model.live(term)) != 1:
            cure = f"State the effects of {term} in --effects."
            raise InputError(f"--difference compares two levels of one factor. {cure}")
    return Truth(stated_variances(model, options.get("variances")), effects, differences)
