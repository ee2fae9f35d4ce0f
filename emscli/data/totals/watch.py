"""Keeping totals, means and other summaries of the data out of the analysis."""

from collections.abc import Collection, Iterator, Sequence

from emscli.data.fields import Fields
from emscli.data.sheet import Sheet
from emscli.data.totals.excerpt import Excerpt
from emscli.data.totals.search import CERTAIN, Finding, find_summaries
from emscli.data.totals.wide import SummaryColumn, summary_column
from emscli.errors import InputError
from emscli.words import listing, quoted


class Totals:
    """Watches the blocks of a sheet. Unless `responses` names their columns, any numeric column may be one."""

    def __init__(self, sheet: Sheet, factors: Collection[str], responses: Collection[str]) -> None:
        self._sheet = sheet
        self._excerpt = Excerpt(sheet, factors, responses)
        self._columns: dict[str, SummaryColumn | None] = {}

    def add(self, fields: Fields) -> None:
        """Take in a block."""
        self._excerpt.add(fields)
        for name in fields.block.origins.values():
            if name not in self._columns and fields.kept.any() and self._sheet.header[-1] in fields.numbers:
                self._columns[name] = summary_column(fields, name, self._sheet.stacked)

    def check(self) -> Iterator[str]:
        """Refuse a summary that would enter the analysis. Warn of one that is in doubt, or that drops out."""
        self._excerpt.flush(last=True)
        yield from self._check_rows()
        yield from self._check_stacked()
        self._check_partly_stacked()

    def _check_rows(self) -> Iterator[str]:
        table = self._excerpt.rows
        found = [finding for finding in find_summaries(table) if table.kept[finding.row]]
        entering = [finding for finding in found if table.complete[finding.row]]
        if any(finding.chance < CERTAIN for finding in entering):
            them = "them" if len(entering) > 1 else "it"
            raise InputError(f"{self._describe(entering)} Delete {them}, or leave {them} out with --where.")
        if entering:
            cure = "It was analysed: if it is no observation, delete it or leave it out with --where."
            yield f"{self._describe(entering)} {cure}"
        if dropped := [finding for finding in found if not table.complete[finding.row]]:
            yield f"{self._opening(dropped[0])} and was left out."

    def _opening(self, finding: Finding) -> str:
        place = self._sheet.place(int(self._excerpt.rows.places[finding.row]))
        label = f" ({quoted(finding.label)})" if finding.label else ""
        return f"{place} looks like a totals row{label}"

    def _describe(self, findings: Sequence[Finding]) -> str:
        first = next((finding for finding in findings if finding.chance < CERTAIN), findings[0])
        if first.statistic:
            text = f"{self._opening(first)}: it holds the {first.statistic} of other rows."
        else:
            text = f"{self._opening(first)}, though its numbers do not agree."
        others = [self._excerpt.rows.places[finding.row] for finding in findings if finding is not first]
        if len(others) == 1:
            return f"{text} So does {self._sheet.unit} {others[0]}."
        if self._excerpt.rows.stretches and others:
            return f"{text} So do {self._sheet.unit}s {', '.join(others[:6])} and perhaps more."
        return f"{text} So do {self._sheet.unit}s {listing(others)}." if others else text

    def _check_stacked(self) -> Iterator[str]:
        table = self._excerpt.stacked
        found = [finding for finding in find_summaries(table) if table.kept[finding.row] and finding.statistic]
        if not found:
            return
        columns = listing(f"{quoted(table.places[finding.row])} is the {finding.statistic}" for finding in found)
        text = f"{self._sheet.name}: in each row, column {columns} of the other stacked columns."
        if any(finding.chance < CERTAIN for finding in found):
            raise InputError(f"{text} Leave {'them' if len(found) > 1 else 'it'} out of --stack.")
        yield f"{text} If that is no coincidence, leave it out of --stack."

    def _check_partly_stacked(self) -> None:
        for found in filter(None, self._columns.values()):
            analysed = [part for part in found.parts if part in self._columns]
            if 0 < len(analysed) < len(found.parts):
                raise InputError(
                    f"{self._sheet.name}: in each row, column {quoted(found.name)} is the {found.statistic} of "
                    f"{listing(map(quoted, found.parts))}. Leave it out of --stack."
                )
