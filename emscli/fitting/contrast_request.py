"""What `contrast` is asked for: the rows of --test, and the polynomial trends of --poly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emscli.data.observations import Observations
from emscli.data.times import timeline
from emscli.errors import InputError
from emscli.fitting.procedure_request import procedure_of
from emscli.fitting.random_terms import estimable_model
from emscli.formula.lookup import find_term
from emscli.formula.model import Model
from emscli.formula.names import split_list
from emscli.formula.terms import Term
from emscli.formula.values import texts_of
from emscli.inference.contrasts import Contrast, parse_contrast
from emscli.inference.held import held_values
from emscli.inference.lsmeans import mean_rows, orthogonal_polynomials
from emscli.inference.procedure import ADJUSTMENTS, Procedure
from emscli.linear.design import Design

_DEGREES = ("linear", "quadratic", "cubic", "quartic")
_HIGHEST_DEGREE = 20
_MOST_SPELT = 8  # levels, up to which a note gives a trend's coefficients


@dataclass
class ContrastList:
    """The contrasts on one sample, with what must be said of how they were made."""

    contrasts: list[Contrast]
    procedure: Procedure
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class ContrastRequest:
    """The keywords of `emscli.contrast`."""

    def __init__(self, options: Mapping[str, Any], alpha: float) -> None:
        self._tests, self._trended = texts_of(options.get("test")), split_list(options.get("poly"))
        if not self._tests and not self._trended:
            raise InputError('There is nothing to test. Add --test "LABEL: A 1 -1 0", or --poly A.')
        method = options.get("adjust")
        if method in ADJUSTMENTS and not ADJUSTMENTS[method].is_general:
            raise InputError(f"--adjust {method} is for the differences of `emscli means`. Here choose --adjust mvt.")
        self._procedure = procedure_of(options, alpha, "none")

    def trended(self, model: Model) -> list[Term]:
        """The main effects that --poly names."""
        mains = [term for term in model.fixed_part.terms if len(term.factors) == 1 and not term.covariates]
        return [find_term(name, model, "--poly", mains, "fixed main effect") for name in self._trended]

    def on(self, model: Model, rows: Observations) -> ContrastList:
        """The coefficients, for the levels that these rows have."""
        whole, fixed = Design(estimable_model(model, rows)[0], rows), Design(model.fixed_part, rows)
        found = ContrastList([parse_contrast(text, whole, fixed) for text in self._tests], self._procedure)
        for term in self.trended(model):
            _add_trends(fixed, term, found)
        return found


def _add_trends(design: Design, term: Term, found: ContrastList) -> None:
    labels = design.labels(term)
    if len(labels) < 2:
        raise InputError(f"--poly needs two or more levels, and {term} has one. Leave it out.")
    degree = min(len(labels) - 1, _HIGHEST_DEGREE)
    weights = orthogonal_polynomials(np.array(_scores(design, term, found), dtype=float), degree)
    level_means = mean_rows(design, term, held_values(design.model, design.data).covariates)
    names = [*_DEGREES, *(f"degree {k}" for k in range(len(_DEGREES) + 1, degree + 1))]
    if len(labels) <= _MOST_SPELT:
        spelt = "; ".join(f"{name} {' '.join(f'{w:z.4g}' for w in row)}" for name, row in zip(names, weights))
        found.notes.append(f"The coefficients on {term} ({', '.join(labels)}) are: {spelt}.")
    for name, row in zip(names, weights):
        function = row @ level_means
        function[np.abs(function) < 1e-12 * (np.abs(row) @ np.abs(level_means))] = 0
        found.contrasts.append(Contrast(f"{term} {name}", function[None], None, np.zeros(1), (term,)))


def _scores(design: Design, term: Term, found: ContrastList) -> Sequence[float]:
    """Where each level lies on the scale of the trend, in the order of the levels."""
    (name,), labels = term.factors, design.labels(term)
    scale = timeline(labels, design.data.factors[name].typed_order)
    evenly = (
        f"The levels of {term} are not numbers, so --poly spaces them evenly in this order: {', '.join(scale.labels)}."
    )
    cure = f'Give the true order as --order "{name}=FIRST,SECOND,...".'
    if scale.values is None and scale.certain:
        found.notes.append(evenly)
    elif scale.values is None:
        found.warnings.append(f"{evenly} {cure}")
    elif not scale.certain:
        taken = ", ".join(f"{label} as {score:g}" for label, score in scale.scores.items())
        found.warnings.append(f"The labels of {term} do not settle its scale, so --poly takes {taken}. {cure}")
    return [scale.scores[label] for label in labels]
