"""A factor as a partition of the rows (Bailey, 2008, Design of Comparative Experiments, chapter 10).

F is nested in G when it refines G: each class of F lies within one class of G. Two factors are the same when each
refines the other. The classes of the product F × G are the combinations that occur.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from emscli.arrays import Floats, Ints, combine, first_rows, renumber, totals


class Partition:
    """The class of each of n rows: (n,) codes, among which each of 0 to `size` − 1 occurs."""

    def __init__(self, codes: Ints, size: int) -> None:
        self.codes, self.size = codes, size

    @classmethod
    def of_codes(cls, codes: Ints) -> Partition:
        """The partition by codes that are not negative, and may leave numbers out."""
        renumbered, present = renumber(codes, int(codes.max(initial=0)) + 1)
        return cls(renumbered, len(present))

    @classmethod
    def of_values(cls, values: Floats) -> Partition:
        present, codes = np.unique(values, return_inverse=True)
        return cls(codes, len(present))

    @classmethod
    def product(cls, partitions: Iterable[Partition], rows: int) -> Partition:
        """The combinations that occur. Of no partitions, it is one class of all the rows."""
        return cls(*combine([(each.codes, each.size) for each in partitions], rows))

    def __mul__(self, other: Partition) -> Partition:
        return Partition.product([self, other], len(self.codes))

    @cached_property
    def first(self) -> Ints:
        """(size,) The first row of each class."""
        return first_rows(self.codes, self.size)

    @cached_property
    def counts(self) -> Ints:
        """(size,) The rows in each class."""
        return np.bincount(self.codes, minlength=self.size)

    def totals(self, values: Floats) -> Floats:
        """The sum of some values, (n,) or (n, k), in each class."""
        return totals(self.codes, values, self.size)

    def fixes(self, values: Floats | Ints) -> bool:
        """Whether these (n,) values are constant within each class."""
        return bool((values[self.first][self.codes] == values).all())

    def refines(self, other: Partition) -> bool:
        """Whether each of these classes lies within one of the other's."""
        return self.size >= other.size and self.fixes(other.codes)

    def is_same_as(self, other: Partition) -> bool:
        return self.size == other.size and self.refines(other)

    def classes_in(self, outer: Partition) -> Ints:
        """(outer.size,) The number of its classes in each class of a partition that it refines."""
        return np.bincount(outer.codes[self.first], minlength=outer.size)


def are_even(counts: Floats | Ints) -> bool:
    """Whether counts are as nearly equal as planned ones, of which a few were lost. Chance gives variance = mean."""
    return bool(counts.var() <= max(counts.mean() / 3, (counts.mean() / 4) ** 2))
