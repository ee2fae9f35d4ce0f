"""What an analysis asks of the data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from emscli import limits
from emscli.data.evaluate import columns_used, reads_levels
from emscli.data.observations import divisors
from emscli.formula.expression import Expression
from emscli.formula.terms import Monomial


class Columns(NamedTuple):
    """Columns of the file: those read as numbers, and those read as levels."""

    numbers: list[str]
    levels: list[str]

    @classmethod
    def of(cls, quantities: Iterable[Expression], factors: Iterable[Expression]) -> Columns:
        """The columns behind some variables that are taken as numbers, and some that are taken as levels."""
        used = [columns_used(each, as_levels=False) for each in quantities]
        used += [columns_used(each, as_levels=True) for each in factors]
        return cls(
            list(dict.fromkeys(name for numbers, _ in used for name in numbers)),
            list(dict.fromkeys(name for _, levels in used for name in levels)),
        )


@dataclass(frozen=True, kw_only=True)
class Needs:
    """The variables that an analysis uses, and how.

    Attributes:
        responses: One analysis is made of each; there may be none.
        factors: The variables taken as levels, by name.
        covariates: The variables taken as numbers, by name.
        monomials: The products of covariates in its terms.
        assumed: The factors that may be measurements.
        weight: Each row's weight.
        offset: What is taken off the response.
        summary: The count and the standard deviation, if each row is a cell.
        extras: Further numbers for each row, by their role.
        by: The variables whose levels make groups, each analysed by itself.
        where: The conditions that a row must meet.
        orders: The levels of some factors, in the order that --order gives.
        stacked: The levels of the factor of --stack, as typed, by its name.
        data_order: Whether other levels keep the order of the file.
        keep_rows: Whether single rows are needed, and not cells alone.
        labelled: Whether the response is read as levels.
        joint: Whether the responses are also wanted together, on the rows that are complete for all.
    """

    responses: Sequence[Expression]
    factors: Mapping[str, Expression]
    covariates: Mapping[str, Expression]
    monomials: Sequence[Monomial]
    assumed: frozenset[str] = frozenset()
    weight: Expression | None = None
    offset: Expression | None = None
    summary: Sequence[Expression] = ()
    extras: Mapping[str, Expression] = field(default_factory=dict)
    by: Mapping[str, Expression] = field(default_factory=dict)
    where: Sequence[Expression] = ()
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    stacked: Mapping[str, Sequence[str]] = field(default_factory=dict)
    data_order: bool = False
    keep_rows: bool = False
    labelled: bool = False
    joint: bool = False

    @cached_property
    def powers(self) -> list[Monomial]:
        """The products of centred covariates from which the model's own can be put together."""
        found = dict.fromkeys(part for monomial in [(), *self.monomials] for part in divisors(monomial))
        limits.require(len(found), limits.TERMS, "The covariates expand to {} products", "Use lower degrees.")
        return list(found)

    @cached_property
    def waits(self) -> bool:
        """Whether a variable, as scale(), rank() and poly() do, cannot start before the last row is in."""
        variables = [*self.quantities_with(self.responses), *self.factors_with(self.responses).values()]
        return any(each.needs_all_rows for each in variables if each.function)

    @cached_property
    def responses_using(self) -> dict[str, list[int]]:
        """For each column of the file behind a response, the places of the responses that use it."""
        places: dict[str, list[int]] = {}
        for place, response in enumerate(self.responses):
            for column in response.file_columns:
                places.setdefault(column, []).append(place)
        return places

    def factors_with(self, responses: Sequence[Expression]) -> dict[str, Expression]:
        """The variables that are taken as levels in the analysis of these responses."""
        factors = dict(self.factors)
        if self.labelled:
            factors |= {response.name: response for response in responses}
        return factors

    def quantities_with(self, responses: Sequence[Expression]) -> list[Expression]:
        """The variables that are taken as numbers."""
        others = [*self.covariates.values(), self.weight, self.offset, *self.summary, *self.extras.values()]
        quantities = [each for each in others if each]
        return quantities if self.labelled else [*responses, *quantities]

    def columns_with(self, responses: Sequence[Expression]) -> Columns:
        """The columns in which a gap drops a row from the analysis of these responses."""
        return Columns.of(self.quantities_with(responses), self.factors_with(responses).values())

    @cached_property
    def all_columns(self) -> Columns:
        """Every column that is read."""
        factors = [*self.by.values(), *self.factors_with(self.responses).values(), *self.where]
        return Columns.of(self.quantities_with(self.responses), factors)

    @cached_property
    def inner_columns(self) -> dict[str, Expression]:
        """The columns inside transformed covariates. LS-means may be taken at their means."""
        inner: dict[str, Expression] = {}
        for covariate in self.covariates.values():
            if not covariate.is_column and not reads_levels(covariate):
                inner |= {each.name: each for each in covariate.walk() if each.is_column}
        return inner
