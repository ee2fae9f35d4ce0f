"""What both notations produce: effects over variables whose roles are still open."""

from __future__ import annotations

from collections.abc import Callable, Sized
from dataclasses import dataclass, field

from emscli import limits
from emscli.formula.expression import Expression

IsCovariate = Callable[[str], bool]


@dataclass(frozen=True)
class Effect:
    """A term as written. A repeated name is a power."""

    crossed: tuple[str, ...] = ()
    nested: tuple[str, ...] = ()
    random: bool = False


@dataclass
class Mentions:
    """The variables in order of first mention, and what the way they are written says of them."""

    variables: dict[str, Expression] = field(default_factory=dict)
    numeric: set[str] = field(default_factory=set)
    factors: set[str] = field(default_factory=set)
    groups: set[str] = field(default_factory=set)
    slopes: set[str] = field(default_factory=set)

    def add(self, variable: Expression) -> str:
        self.variables.setdefault(variable.name, variable)
        if not variable.is_column:
            self.numeric.add(variable.name)
        return variable.name


def limit_terms(terms: Sized) -> None:
    """Stop an expansion that has run away."""
    cure = "Keep the low-order interactions: A|B|C@2, or (A+B+C)^2."
    limits.require(len(terms), limits.TERMS, "The model expands to at least {} terms", cure)
