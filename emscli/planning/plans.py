"""A design without a response, as `ems`, `check` and `power` take it: counts of levels, or a layout file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.formula.model import Model
from emscli.formula.names import Names
from emscli.formula.terms import Term
from emscli.linear.expectations import AnovaTable
from emscli.linear.strata import Layout
from emscli.options import Count
from emscli.planning.counts import Counts

if TYPE_CHECKING:
    from emscli.data.observations import Observations
    from emscli.linear.squares import SumsOfSquares

# Any large counts can stand in for letters: they decide only which terms appear.
_FIRST_STAND_IN, _REPLICATES_STAND_IN = 101, 97


@dataclass(frozen=True)
class Plan:
    """One design.

    Attributes:
        engine: What gives its ANOVA tables: a balanced layout, or the sums of squares of a file.
        counts: For a design from --levels, each factor's count as it was given. The replicates' goes by "".
        open_count: The factor whose count was left out, to be solved for.
        false_replication: What the unused columns of a file show against each term, by its name, if that was asked.
    """

    model: Model
    engine: Layout | SumsOfSquares
    restricted: bool
    counts: Mapping[str, Count] = field(default_factory=dict)
    open_count: str | None = None
    false_replication: Mapping[str, str] = field(default_factory=dict)

    @property
    def squares(self) -> SumsOfSquares | None:
        """The sums of squares, if the design is from a file."""
        return None if isinstance(self.engine, Layout) else self.engine

    @property
    def layout(self) -> Layout | None:
        """The layout, if the design is balanced."""
        if isinstance(self.engine, Layout):
            return self.engine
        return self.engine.grid.layout if self.engine.grid else None

    @property
    def letters(self) -> dict[str, str]:
        return {name: count for name, count in self.counts.items() if isinstance(count, str)}

    def width(self, term: Term) -> int:
        """The number of a term's levels."""
        engine = self.engine
        return engine.cells(term.factors) if isinstance(engine, Layout) else engine.design.levels(term).size

    def table(self, ss_type: int) -> AnovaTable:
        engine = self.engine
        return engine.table(ss_type, self.restricted) if isinstance(engine, Layout) else engine.table(ss_type)


def plan_of_rows(model: Model, rows: Observations, *, restricted: bool) -> Plan:
    """The design that a layout file shows."""
    from emscli.linear.design import Design
    from emscli.linear.error_strata import sums_of_squares
    from emscli.linear.structure import with_implied_nesting

    squares = sums_of_squares(with_implied_nesting(Design(model, rows)), restricted=restricted)
    return Plan(squares.model, squares, restricted)


def plan_of_counts(text: str, counts: Counts, settings: Settings) -> Plan:
    """The balanced design of a model with these counts."""
    if not counts.levels and not counts.solved:
        raise InputError("There is no design yet. Give a layout file before the model, or counts: --levels A=3,B=5.")
    model = counts.model(text, settings)
    given, solved = counts.given(model), Names(model.factors, "factor").matches(counts.solved or "")
    open_count = next((factor for factor in solved if factor not in given), None)
    if open_count:
        given[open_count] = 2
    counts.require_all(model, given)
    levels = {factor: _number(given[factor], _FIRST_STAND_IN + 2 * k) for k, factor in enumerate(model.factors)}
    if math.prod(levels.values()) > 1e100:
        raise InputError("--levels gives more than 1e100 cells. Check the counts.")
    layout = Layout(model, levels, _number(counts.replicates, _REPLICATES_STAND_IN))
    return Plan(model, layout, settings.restricted, {**given, "": counts.replicates}, open_count)


def _number(count: Count, stand_in: int) -> int:
    return count if isinstance(count, int) else stand_in
