"""The rows of one analysis, taken in block by block and collapsed as they grow."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from emscli import limits
from emscli.arrays import Bools, Floats, Ints, renumber
from emscli.data.columns import Sheet
from emscli.data.fields import Fields
from emscli.data.observations import Factor, Observations, Scale, concatenate, divisors
from emscli.errors import InputError
from emscli.formula.expression import Expression
from emscli.formula.terms import Monomial
from emscli.words import count, listing, quoted

_BUFFER = 100_000


@dataclass(frozen=True)
class Needs:
    """The columns that an analysis uses, and how.

    `extras` are further numeric columns by role. With `labelled`, the response is read as levels.
    """

    responses: Sequence[Expression]
    factors: Sequence[str]
    covariates: Mapping[str, Expression]
    monomials: Sequence[Monomial]
    assumed: frozenset[str] = frozenset()
    weight: str | None = None
    summary: Sequence[str] = ()
    by: Sequence[str] = ()
    extras: Mapping[str, str] = field(default_factory=dict)
    data_order: bool = False
    keep_rows: bool = False
    labelled: bool = False

    @cached_property
    def powers(self) -> list[Monomial]:
        """The products of centred covariates from which the model's own can be put together."""
        found = dict.fromkeys(part for monomial in [(), *self.monomials] for part in divisors(monomial))
        limits.require(len(found), limits.TERMS, "The covariates expand to {} products", "Use lower degrees.")
        return list(found)

    def level_columns(self, responses: Sequence[Expression]) -> list[str]:
        return list(dict.fromkeys([*self.factors, *(r.name for r in responses if self.labelled)]))

    def number_columns(self, responses: Sequence[Expression]) -> list[str]:
        expressions = [*(() if self.labelled else responses), *self.covariates.values()]
        others = [*filter(None, [self.weight]), *self.summary, *self.extras.values()]
        return list(dict.fromkeys([*(column for each in expressions for column in each.columns), *others]))


@dataclass(frozen=True)
class Part:
    """The data of one group and response, or the error that spoils them."""

    key: dict[str, str]
    response: Expression | None
    data: Observations | InputError
    rows_read: int
    warnings: Sequence[str]

    @property
    def response_name(self) -> str:
        return self.response.name if self.response else ""


class Accumulator:
    """Collects one group's rows for one response."""

    def __init__(self, needs: Needs, response: Expression | None, sheet: Sheet) -> None:
        self.needs, self.response, self.sheet = needs, response, sheet
        own = [response] if response else []
        self._level_columns, self._number_columns = needs.level_columns(own), needs.number_columns(own)
        self.error: InputError | None = None
        self._parts: list[Observations] = []
        self._collapsed = self._read = self._dropped = 0
        self._gaps: Counter[str] = Counter()
        self._markers: dict[str, dict[str, None]] = {}
        self._gap_lines: list[int] = []
        self._lost_levels: dict[str, set[int]] = {}
        self._scales: dict[str, Scale] = {}
        self._origin = 0.0

    def add(self, fields: Fields, rows: Ints) -> None:
        """Take in these rows of a block. An error is kept, so that other groups can go on."""
        if self.error:
            return
        self._read += len(rows)
        try:
            fields.require_readable(self._number_columns, rows)
            rows = self._complete(fields, rows)
            if len(rows):
                self._parts.append(self._observations(fields, rows))
        except InputError as error:
            self.error = error
            return
        held = sum(len(part.y) for part in self._parts)
        if not self.needs.keep_rows and held > max(_BUFFER // len(self.needs.powers), 2 * self._collapsed):
            self._parts = [concatenate(self._parts).collapse()]
            self._collapsed = len(self._parts[0].y)

    def _complete(self, fields: Fields, rows: Ints) -> Ints:
        gaps = {n: fields.gaps[n][rows] for n in [*self._number_columns, *self._level_columns] if n in fields.gaps}
        if self.needs.summary and (sd := self.needs.summary[1]) in gaps:
            gaps[sd] &= fields.number(self.needs.summary[0], rows) != 1  # one reading has no standard deviation
        if not gaps or not (dropped := np.logical_or.reduce(list(gaps.values()))).any():
            return rows
        for name, gap in gaps.items():
            if gap.any():
                self._gaps[name] += int(gap.sum())
                self._markers.setdefault(name, {}).update(dict.fromkeys(fields.text(name, r) for r in rows[gap][:50]))
        for name in self.needs.factors:
            self._lost_levels.setdefault(name, set()).update(fields.codes[name][rows[dropped]][:1000].tolist())
        self._dropped += int(dropped.sum())
        self._gap_lines = [*self._gap_lines, *fields.lines[rows[dropped]][:6].tolist()][:6]
        return rows.compress(~dropped)

    def _observations(self, fields: Fields, rows: Ints) -> Observations:
        needs, size = self.needs, len(rows)
        limits.require(size * len(needs.powers), limits.DENSE_ENTRIES, "The covariates need {} numbers at a time")
        root: Floats = np.ones(size)
        counts, within, log_weight = root, np.zeros(size), 0.0
        if needs.weight:
            weights = fields.number(needs.weight, rows)
            cure = "Weights must be above 0: correct it, or leave the cell empty to drop the row."
            fields.require(weights > 1 / limits.LARGEST, needs.weight, rows, f"is not a weight. {cure}")
            root, log_weight = np.sqrt(weights), float(np.log(weights).sum())
        if needs.summary:
            counts, sd = (np.nan_to_num(fields.number(name, rows)) for name in needs.summary)
            whole: Bools = (counts >= 1) & (counts % 1 == 0) & (counts < 2**53)
            fields.require(whole, needs.summary[0], rows, "is not a count. --summary needs whole numbers from 1.")
            fields.require(sd >= 0, needs.summary[1], rows, "is not a standard deviation. It must be 0 or more.")
            root, within = np.sqrt(counts), (counts - 1) * sd * sd
        y, offset = self._response(fields, rows)
        if not self._parts:
            self._origin = float(np.partition(y, size // 2)[size // 2])
        standardized = {
            name: self._standardized(name, *fields.evaluate(x, rows)) for name, x in needs.covariates.items()
        }
        powers: dict[Monomial, Floats] = {(): root}
        for monomial in needs.powers[1:]:
            powers[monomial] = powers[monomial[:-1]] * standardized[monomial[-1]]
        return Observations(
            {name: Factor(fields.labels[name], fields.codes[name][rows]) for name in self._level_columns},
            powers,
            (y - self._origin) * root,
            counts,
            within,
            fields.lines[rows],
            self._scales,
            offset + self._origin,
            log_weight,
            {role: fields.number(name, rows) for role, name in needs.extras.items()},
        )

    def _response(self, fields: Fields, rows: Ints) -> tuple[Floats, float]:
        if self.response is None or self.needs.labelled:
            return np.zeros(len(rows)), 0.0
        return fields.evaluate(self.response, rows)

    def _standardized(self, name: str, values: Floats, offset: float) -> Floats:
        if not self._parts:
            centre = float(np.partition(values, len(values) // 2)[len(values) // 2])
            unit = float(np.sqrt(np.mean((values - centre) ** 2))) or abs(offset + centre) or 1.0
            self._scales[name] = Scale(offset + centre, unit)
        scale = self._scales[name]
        return (values - (scale.origin - offset)) / scale.unit

    def finish(self, key: dict[str, str], ranks: Mapping[str, Ints]) -> Part:
        """The data with their levels in order."""
        warnings = [f"Dropped {self._dropped:,} of {count(self._read, 'row')} {self._why()}."] if self._dropped else []
        if self.error or not self._parts:
            reason = f"every row was dropped {self._why()}. Check those columns and --na."
            error = self.error or InputError(f"{self.sheet.name} has no usable rows: {reason}")
            return Part(key, self.response, error, self._read, [])
        data = concatenate(self._parts)
        if 0 < np.abs(data.y).max() < 1 / limits.LARGEST:
            error = InputError("The response is too small to compute with. Change its units.")
            return Part(key, self.response, error, self._read, [])
        factors = {name: self._ordered(factor, ranks[name], data.lines) for name, factor in data.factors.items()}
        for name, lost in self._lost_levels.items():
            if len(factors[name].labels) == 1 and lost - {-1, int(data.factors[name].codes[0])}:
                warnings.append(
                    f"{quoted(name)} is left with one level, {quoted(factors[name].labels[0])}, once the rows with "
                    f"gaps in {listing(map(quoted, self._gaps))} are dropped."
                )
        data = replace(data, factors=factors)
        return Part(key, self.response, data if self.needs.keep_rows else data.collapse(), self._read, warnings)

    def _ordered(self, factor: Factor, ranks: Ints, lines: Ints) -> Factor:
        codes, present = renumber(factor.codes, len(factor.labels))
        keys = ranks[present]
        if self.needs.data_order:
            keys = np.full(len(present), lines.max())
            np.minimum.at(keys, codes, lines)
        order = keys.argsort(kind="stable")
        return Factor([factor.labels[code] for code in present[order].tolist()], order.argsort()[codes])

    def _why(self) -> str:
        columns = [
            f"{number:,} in {quoted(name)} ({listing(quoted(m) if m else 'empty' for m in self._markers[name])})"
            for name, number in self._gaps.items()
        ]
        lines = listing(self._gap_lines, 6, total=self._dropped)
        return f"for missing values: {', '.join(columns)}; {self.sheet.unit}{'s' * (self._dropped > 1)} {lines}"
