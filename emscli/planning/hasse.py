"""The Hasse diagram of a model: each term hangs below the largest terms that it contains."""

from collections.abc import Collection
from itertools import accumulate

from emscli.formula.terms import ERROR, Term

Point = tuple[float, float]
_PASSING = 0.5  # of the width of a term


class Hasse:
    """`above` gives each term's nearest outer terms, from the mean down to Error; `rank` is its depth."""

    def __init__(self, terms: Collection[Term]) -> None:
        self.above: dict[Term, list[Term]] = {}
        self.rank: dict[Term, int] = {}
        by_size = sorted((term for term in terms if term is not ERROR), key=lambda term: len(term.factors))
        for term in (*by_size, ERROR):
            outer = [other for other in self.above if term is ERROR or term.contains(other)]
            remote = {far for other in outer for far in self.above[other]}
            self.above[term] = [other for other in outer if other not in remote]
            self.rank[term] = 1 + max((self.rank[other] for other in outer), default=-1)

    def routes(self) -> tuple[dict[Term, Point], list[list[Point]]]:
        """Each term's place, and the points of each line. A line that passes a rank takes a place of its own there."""
        places: dict[Term, Point] = {}
        lines = {(outer, term): list[Point]() for term, above in self.above.items() for outer in above}
        for rank in sorted(set(self.rank.values())):
            open_lines = [ends for ends in lines if self.rank[ends[0]] < rank <= self.rank[ends[1]]]
            # What stands in this rank, a term or None for a line that passes, with the lines that arrive at it.
            row: list[tuple[Term | None, list[list[Point]]]] = [
                (term, [lines[outer, term] for outer in above])
                for term, above in self.above.items()
                if self.rank[term] == rank
            ]
            row += [(None, [lines[ends]]) for ends in open_lines if rank < self.rank[ends[1]]]
            # Each goes below the mean of where its lines come from, so that few cross.
            row.sort(key=lambda each: sum(line[-1][0] for line in each[1]) / max(len(each[1]), 1))
            widths = [_PASSING if term is None else 1 for term, _ in row]
            for (term, arriving), width, right in zip(row, widths, accumulate(widths)):
                point = (right - width / 2 - sum(widths) / 2, -float(rank))
                leaving = [line for (outer, _), line in lines.items() if outer is term]
                for line in (*arriving, *leaving):
                    line.append(point)
                if term is not None:
                    places[term] = point
        return places, list(lines.values())
