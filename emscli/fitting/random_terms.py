"""The random terms of R's notation that the data leave nothing to estimate from."""

import numpy as np

from emscli.data.observations import Observations
from emscli.fitting.model_notes import last_stratum
from emscli.formula.model import Model
from emscli.formula.parse import absorption_note
from emscli.formula.terms import Term
from emscli.linear.design import Design


def estimable_model(model: Model, rows: Observations) -> tuple[Model, list[str]]:
    """The model without a last stratum that is the error itself, or terms that the fixed part absorbs; and notes."""
    if not model.groups:
        return model, []
    design, gone, notes = Design(model, rows), [], []
    if last := last_stratum(design):
        gone.append(last)
        notes.append(f"With one row in each level, the stratum {last} is Error.")
    for term in model.random_terms:
        if term.origin != "plain" and term is not last and (hosts := _hosts(design, term)):
            gone.append(term)
            notes.append(absorption_note(term, hosts))
    return model.with_terms(term for term in model.terms if term not in gone) if gone else model, notes


def _hosts(design: Design, term: Term) -> list[Term]:
    """A smallest set of fixed terms that span a random one, judged by one random sum of its columns."""
    fixed, block = design.model.fixed_part, design.block(term)
    if not 1 < block.width <= sum(design.levels(each).size for each in fixed.all_terms):
        return []
    probe = block.times(np.random.default_rng(0).normal(size=block.width))

    def span(terms: list[Term]) -> bool:
        rest = probe - design.projection(fixed.with_terms(terms).all_terms).fitted(probe)
        return bool(rest @ rest < 1e-16 * (probe @ probe))

    hosts = list(fixed.terms)
    if not span(hosts):
        return []
    for other in reversed(fixed.terms):
        fewer = [host for host in hosts if host is not other]
        if fewer and span(fewer):
            hosts = fewer
    return hosts
