"""The model of a gauge study: the one that its columns call for, and what the data and --pool leave of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from emscli.data.observations import Observations
from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.fitting.study import Study
from emscli.formula.model import Model
from emscli.formula.names import spelled
from emscli.formula.terms import Term
from emscli.formula.values import number
from emscli.linear.design import Design
from emscli.linear.squares import SumsOfSquares
from emscli.linear.testing import f_test
from emscli.words import listing, quoted


@dataclass(frozen=True, kw_only=True)
class GaugeColumns:
    """The readings, the parts, the operators and any further factors. If `nested`, each operator has other parts."""

    response: str
    part: str
    operator: str | None
    further: Sequence[str]
    nested: bool

    def __post_init__(self) -> None:
        if self.nested and not self.operator:
            raise InputError("--nested puts the parts within operators. Name them in --operator.")

    @property
    def conditions(self) -> list[str]:
        """The factors of reproducibility."""
        return [self.operator, *self.further] if self.operator else list(self.further)

    @property
    def factors(self) -> list[str]:
        """As a model spells them."""
        return [spelled(name) for name in (self.part, *self.conditions)]

    def found_in(self, study: Study) -> GaugeColumns:
        """The same columns under the names that the data give them."""
        found = replace(
            self,
            part=study.column(self.part, "--part"),
            operator=study.column(self.operator, "--operator") if self.operator else None,
            further=[study.column(name, "--factors") for name in self.further],
            response=response_column(study, self.response),
        )
        names = [found.response, found.part, *found.conditions]
        if len(set(names)) < len(names):
            options = (
                "--response, --part, --operator and --factors" if self.further else "--response, --part and --operator"
            )
            raise InputError(f"{options} must be different columns. Check them.")
        return found

    @property
    def model_text(self) -> str:
        part, *conditions = self.factors
        factors = [part, *conditions]
        if self.nested:
            factors[:2] = conditions[0], f"{part}({conditions[0]})"
        if self.further:
            terms = "|".join(factors)
        elif self.operator and not self.nested:
            terms = " ".join([*factors, "*".join(factors)])
        else:
            terms = " ".join(factors)
        return f"{spelled(self.response)} = {terms}"


def response_column(study: Study, typed: str) -> str:
    """The column of the readings. Under --stack it is a new one."""
    return typed if study.settings.reading.stack else study.column(typed, "--response")


def has_plain_readings(settings: Settings) -> bool:
    """Whether each row is one reading, of the same weight as the others."""
    return not (settings.reading.summary or settings.weight)


def rows_needed_by(settings: Settings, *, plot: bool) -> str:
    """What needs the single readings, for `Study.read`."""
    if plot:
        return "--plot"
    return "A gauge's resolution" if has_plain_readings(settings) else ""


def pooling_level(pool: float | None) -> float | None:
    """The value of --pool, checked."""
    if pool is not None and not 0 <= number(pool, "--pool") <= 1:
        raise InputError(f"--pool is a p-value, so it lies between 0 and 1, not {pool:g}. A usual choice is 0.25.")
    return pool


def gauge_squares(
    model: Model, rows: Observations, columns: GaugeColumns, ss_type: int, pool: float | None
) -> tuple[SumsOfSquares, list[str]]:
    """The sums of squares of the whole model, or of what the data and --pool leave of it; and notes on that."""

    def of_terms(terms: Iterable[Term]) -> SumsOfSquares:
        reduced = model.with_terms(terms)
        return SumsOfSquares(Design(reduced, rows.collapse(reduced.factors)))

    constant = [name for name in columns.conditions if len(rows.factors[name].labels) == 1]
    squares, notes = of_terms(_without(model.terms, constant)), _constant_notes(columns, constant)
    _require_crossed(squares.design, columns)
    while pooled := _next_to_pool(squares, ss_type, pool):
        interaction, reason = pooled
        notes.append(reason)
        squares = of_terms(term for term in squares.model.terms if term is not interaction)
    if not squares.error_df:
        raise InputError("No part was measured twice, so repeatability is unknown. Repeat the readings.")
    if squares.grid is None:
        notes.append(
            "The study is unbalanced (readings are lost or extra): the coefficients come from the data as they are."
        )
    return squares, notes


def _without(terms: Iterable[Term], constant: Sequence[str]) -> list[Term]:
    """The terms that are left without these factors. What was nested in one of them stands alone."""
    kept = [term for term in terms if set(term.crossed).isdisjoint(constant)]
    return [term if term.factors.isdisjoint(constant) else Term.of((), term.crossed, random=True) for term in kept]


def _constant_notes(columns: GaugeColumns, constant: Sequence[str]) -> list[str]:
    if not columns.conditions:
        return ["Without operators the study measures repeatability alone."]
    if not constant:
        return []
    ones = listing(f"one {'operator' if name == columns.operator else name}" for name in constant)
    if len(constant) == len(columns.conditions):
        return [f"There is {ones}, so the study measures repeatability alone."]
    return [f"There is {ones}, so reproducibility leaves out {listing(constant)}."]


def _require_crossed(design: Design, columns: GaugeColumns) -> None:
    """Refuse a study whose factors cannot be told apart."""
    part, operator = columns.part, columns.operator
    if design.siblings(part).max() < 2:
        cure = "Measure two or more parts, or give --reference for a study of one."
        raise InputError(f"{quoted(part)} has one level, so the variation between parts is unknown. {cure}")
    cells = {name: design.grouping(design.model.ancestors[name] | {name}) for name in design.model.factors}
    if operator in cells and not columns.nested and cells[part].refines(cells[operator]):
        raise InputError("Each part was measured by one operator, so the study is not crossed. Add --nested.")
    for pair in combinations(cells, 2):
        for inner, outer in (pair, pair[::-1]):
            if set(pair) != {part, operator} and cells[inner].refines(cells[outer]):
                raise InputError(
                    f"Each level of {quoted(inner)} has one level of {quoted(outer)}, so they are not crossed as "
                    "--factors needs. Write the nesting in a model for `emscli varcomp`."
                )


def _next_to_pool(squares: SumsOfSquares, ss_type: int, pool: float | None) -> tuple[Term, str] | None:
    """An interaction that goes into repeatability, and why. One that lies within another waits for that to go."""
    terms = squares.model.terms
    highest = [term for term in terms if len(term.crossed) > 1 and not any(other.contains(term) for other in terms)]
    if not highest:
        return None
    table = squares.table(ss_type)
    for term in highest:
        if not squares.error_df:
            reason = f"There is one reading for each {listing(term.crossed)}"
        elif not table.sources[term].df:
            reason = "Too few parts are shared"
        else:
            continue
        return term, f"{reason}, so the model has no {term}: repeatability includes the interaction."
    if pool is None:
        return None
    p_values = {term: f_test(table, term).p for term in highest}
    weak = [term for term in highest if p_values[term] > pool]
    if not weak:
        return None
    weakest = max(weak, key=p_values.__getitem__)
    return weakest, f"{weakest} (p = {p_values[weakest]:.3g}, above {pool:g}) is pooled into repeatability."
