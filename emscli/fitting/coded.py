"""The model of `effects`: every variable in coded units, so that each term is one column, a product of them.

The file's variables are read as levels. A cell is then a set of like runs in one block, and the spread within the
cells is the pure error.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emscli.arrays import Floats
from emscli.data.levels import level_values
from emscli.data.observations import Observations, Scale, divisors
from emscli.errors import InputError
from emscli.fitting.study import Study
from emscli.formula.model import Model
from emscli.formula.names import Names
from emscli.formula.terms import Term
from emscli.formula.values import assignments, number
from emscli.linear.design import Design
from emscli.linear.hypotheses import general_form
from emscli.options import Assignments
from emscli.words import count, listing, quoted

_AT_LEVEL = 1e-9  # a coded value as near as this to a whole number is that number


@dataclass(frozen=True)
class Coding:
    """The values, or the two labels, that are −1 and +1."""

    low: float | str
    high: float | str

    @property
    def scale(self) -> Scale | None:
        """For numbers, the centre and half the range."""
        if isinstance(self.low, str) or isinstance(self.high, str):
            return None
        return Scale(origin=(self.low + self.high) / 2, unit=(self.high - self.low) / 2)

    def __str__(self) -> str:
        low, high = (end if isinstance(end, str) else f"{end:.10g}" for end in (self.low, self.high))
        return f"{low} is −1, {high} is +1"


@dataclass(frozen=True)
class CodedDesign:
    """The runs of one sample in coded units.

    Attributes:
        design: The blocks, then the terms that can be fitted, on the cells.
        values: Each variable's coded value in each cell, (cells,).
        dropped: Each term that cannot be fitted, with the earlier ones whose columns make up its own.
    """

    design: Design
    codings: Mapping[str, Coding]
    values: Mapping[str, Floats]
    dropped: Mapping[Term, Sequence[Term]]

    @property
    def terms(self) -> list[Term]:
        """Those that are fitted, without the blocks."""
        return [term for term in self.design.model.terms if term.covariates]

    def product(self, names: Sequence[str]) -> Floats:
        """A term's coded value in each cell."""
        product: Floats = np.prod([self.values[name] for name in names], axis=0)
        return product


class CodedModel:
    """A model whose terms are all products of variables, with its blocks and the values of --range."""

    def __init__(self, study: Study, text: str, blocks: Sequence[str], ranges: Assignments) -> None:
        typed = study.parse(text)
        _require_products(typed)
        columns = [name for name, variable in typed.variables.items() if variable.is_column]
        self._typed = study.parse(text, replace(study.settings.roles, covariates=columns))
        self._blocks = list(dict.fromkeys(study.column(name, "--block") for name in blocks))
        if both := [name for name in self._blocks if name in self._typed.variables]:
            raise InputError(f"{quoted(both[0])} is in --block and in the model. Keep it in --block alone.")
        self._terms = [Term(term.name, (*term.covariates, *term.crossed, *term.nested)) for term in self._typed.terms]
        self._variables = list(dict.fromkeys(name for term in self._terms for name in term.covariates))
        self._ranges = _ranges(ranges, Names(self._variables, "variable"))

    def read(self, study: Study) -> None:
        """Read the variables and the blocks as levels."""
        as_levels = replace(self._typed, terms=(), covariates={}, factors=tuple(self._variables))
        study.read([replace(as_levels, assumed=frozenset(), undeclared=frozenset())], factors=self._blocks)

    def on(self, cells: Observations) -> CodedDesign:
        """The coded design of these cells. Of terms that are fully aliased, the first is kept."""
        codings = {name: self._coding(name, cells.factors[name].labels) for name in self._variables}
        values = {
            name: _coded(cells.factors[name].labels, codings[name])[cells.factors[name].codes] for name in codings
        }
        products = dict.fromkeys(part for term in self._terms for part in divisors(term.monomial))
        powers = {part: cells.root * np.prod([values[name] for name in part], axis=0) for part in products}
        coded = replace(cells, powers=powers, scales=dict.fromkeys(codings, Scale(origin=0, unit=1)))
        whole = Model(
            text=self._typed.text,
            responses=self._typed.responses,
            terms=(*(Term.of((), [name]) for name in self._blocks), *self._terms),
            intercept=True,
            factors=tuple(self._blocks),
            covariates={name: self._typed.variables[name] for name in self._variables},
        )
        dropped = _aliased_terms(Design(whole, coded))
        fitted = whole.with_terms(term for term in whole.terms if term not in dropped)
        if len(dropped) == len(self._terms):
            raise InputError(f"Every term is confounded with {listing(self._blocks) or 'the mean'}. Check the model.")
        return CodedDesign(Design(fitted, coded), codings, values, dropped)

    def _coding(self, name: str, labels: Sequence[str]) -> Coding:
        values = level_values(labels)
        if len(labels) < 2:
            raise InputError(f"{quoted(name)} is {quoted(labels[0])} in every run, so it has no effect. Leave it out.")
        if values is not None:
            return self._ranges.get(name, Coding(min(values), max(values)))
        if len(labels) > 2:
            raise InputError(
                f"{quoted(name)} has {count(len(labels), 'label')} ({listing(labels, 4)}), and `effects` codes numbers "
                f"or two labels. If it is a block, move it to --block {name}; otherwise use `emscli anova`."
            )
        if name in self._ranges:
            raise InputError(f"--range is for numbers, and {quoted(name)} has labels. To turn them round use --order.")
        return Coding(labels[0], labels[1])


def _require_products(model: Model) -> None:
    if not model.terms or not model.intercept:
        raise InputError('`effects` needs an intercept and some factors, as in "y = A|B|C". Correct the model.')
    if model.random_terms:
        cure = "Give blocks in --block, or use `emscli anova` for a split plot."
        raise InputError(f"`effects` has no random terms, such as {model.random_terms[0]}. {cure}")
    for term in model.terms:
        if term.parts:
            raise InputError(f"`effects` codes each variable itself. In place of {term}, write x + I(x^2).")
        if term.nested and not model.in_r:
            raise InputError(f"`effects` is for crossed factors, and {term} is nested. Use `emscli anova`.")


def _ranges(given: Assignments, variables: Names) -> dict[str, Coding]:
    ranges = {}
    for typed, texts in assignments(given, "--range", "heat=80,90"):
        name, ends = variables.find(typed, "--range"), [number(text, "--range") for text in texts]
        if len(ends) != 2 or ends[0] >= ends[1] or name in ranges:
            raise InputError(f"--range needs one low and one high value for {quoted(name)}, as in {name}=80,90.")
        ranges[name] = Coding(ends[0], ends[1])
    return ranges


def _coded(labels: Sequence[str], coding: Coding) -> Floats:
    """The coded value of each level."""
    scale = coding.scale
    if scale is None:
        return np.array([-1.0, 1.0])
    values: Floats = (np.array(level_values(labels)) - scale.origin) / scale.unit
    return np.where(np.abs(values - values.round()) < _AT_LEVEL, values.round(), values)


def _aliased_terms(design: Design) -> dict[Term, list[Term]]:
    """A column that leads no row of the general form (R-101) is a sum of earlier ones, as its coefficients show."""
    form = general_form(design)
    owners = [term for term, span in design.columns.items() for _ in range(span.start, span.stop)]
    aliased = {}
    for column, term in enumerate(owners):
        if term.covariates and column not in form.leading:
            aliased[term] = list(dict.fromkeys(owners[k] for k in form.leading[np.abs(form.rows[:, column]) > 1e-9]))
    return aliased
