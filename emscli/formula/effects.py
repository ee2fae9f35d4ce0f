"""What both notations produce: effects over variables whose roles are still open."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from emscli import limits
from emscli.formula.expression import Expression
from emscli.formula.grammar import ExpressionParser
from emscli.formula.names import Names
from emscli.formula.terms import Atom, Origin
from emscli.formula.tokens import Stream


@dataclass(frozen=True, kw_only=True)
class Bar:
    """Where a term stands in a bracket such as (1 + x|g). `group` names the variables right of the bar; see `Slope`."""

    group: tuple[str, ...]
    bracket: str
    written: str
    place: int
    covaries: bool


class Effect(NamedTuple):
    """A term as written.

    Attributes:
        crossed: The variables that it multiplies. A repeated name is a power.
        nested: The variables that it lies within: A, of B(A).
        origin: Where it was written.
        atoms: In R's notation, its variables as R counts them: I(x^2) is one.
        bar: Its place in a bracket that has slopes.
    """

    crossed: tuple[str, ...] = ()
    nested: tuple[str, ...] = ()
    origin: Origin = "plain"
    atoms: frozenset[Atom] = frozenset()
    bar: Bar | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        """The crossed variables, then the nesting ones."""
        return self.crossed + self.nested

    def renamed(self, names: Mapping[str, str]) -> Effect:
        """The same effect with some variables under other names."""
        nested = tuple(dict.fromkeys(names.get(name, name) for name in self.nested))
        crossed = tuple(name for name in (names.get(name, name) for name in self.crossed) if name not in nested)
        bar = self.bar and replace(self.bar, group=tuple(names.get(name, name) for name in self.bar.group))
        if not crossed:  # x(x) is x
            return self._replace(crossed=nested, nested=(), bar=bar)
        return self._replace(crossed=crossed, nested=nested, bar=bar)

    def crossed_with(self, covariates: Collection[str]) -> Effect:
        """The same effect, crossed with any of these that nest it: to R, x/A is x + x:A."""
        slopes = tuple(name for name in self.nested if name in covariates)
        nested = tuple(name for name in self.nested if name not in covariates)
        return self._replace(crossed=slopes + self.crossed, nested=nested)


@dataclass
class Mentions:
    """The variables of a model, and what the way they are written says of them. The parsers fill it in.

    A column that is made a factor, by factor(x) or as the group of (1|x), is a variable of its own, `factor(x)`, until
    the role of the bare x is known.

    Attributes:
        variables: All of them by name, in order of first mention.
        numeric: Those that are squared, or multiplied within I().
        slopes: Those left of a bar.
        strata: Those within Error().
        sole_factors: The columns that are written as factor(x) or (1|x).
        offsets: What stands within each offset().
        codings: The calls of C() and relevel() that name a coding.
    """

    variables: dict[str, Expression] = field(default_factory=dict)
    numeric: set[str] = field(default_factory=set)
    slopes: set[str] = field(default_factory=set)
    strata: set[str] = field(default_factory=set)
    sole_factors: set[str] = field(default_factory=set)
    offsets: list[Expression] = field(default_factory=list)
    codings: list[str] = field(default_factory=list)

    def add(self, variable: Expression) -> str:
        """Add a variable if it is new, and give its name."""
        self.variables.setdefault(variable.name, variable)
        return variable.name

    def add_factor(self, variable: Expression) -> str:
        """Add a variable that is a factor whatever its values are, and give its name."""
        if variable.is_column or variable.kind == "number":
            variable = Expression(f"factor({variable.name})", "label", "factor", (variable,))
        return self.add(variable)

    def read_call(self, stream: Stream, names: Names) -> tuple[str, ...]:
        """Read a call among a model's terms, and add its variables.

        Args:
            stream: The tokens, at the function's name.
            names: The columns that it may use.

        Returns:
            The variables whose product it is: (x, x) for I(x^2), and one for any other arithmetic.

        Raises:
            InputError: If it cannot be read, or cannot be part of a term.
        """
        start = stream.peek()
        call = ExpressionParser(stream, names).call()
        if not call.columns:
            raise stream.error("this function uses no column. Put a column's name in it.", start)
        if call.function == "offset":
            raise stream.error("an offset stands alone, as in y ~ A + offset(log(t)). Move it out.", start)
        if call.function == "poly":
            degree = call.arguments[1].constant
            if degree not in range(1, limits.VARIABLES_IN_TERM + 1):
                cure = f"Give a whole number from 1 to {limits.VARIABLES_IN_TERM}."
                raise stream.error(f"poly() cannot have the degree {call.arguments[1].name}. {cure}", start)
        if call.function == "factor":
            return (self._add_wrapped(call),)
        product = call.as_product()
        self.numeric.update(each.name for each in product if each.is_column)
        return tuple(self.add(each) for each in product)

    def _add_wrapped(self, call: Expression) -> str:
        """Add the factor within any nest of factor(), ordered(), C() and relevel()."""
        inner = call
        while inner.function == "factor":
            if len(inner.arguments) > 1:
                self.codings.append(inner.name)
            inner = inner.arguments[0]
        if inner.is_column:
            self.sole_factors.add(inner.name)
        return self.add_factor(inner)

    def read_offset(self, stream: Stream, names: Names) -> bool:
        """Read an offset() if one comes next, and say whether one did."""
        if not (stream.at_call() and stream.peek().text == "offset"):
            return False
        self.offsets.append(ExpressionParser(stream, names).call().arguments[0])
        return True


def limit_terms(terms: Sized) -> None:
    """Raise an InputError if an expansion has run away to more terms than a model may have."""
    cure = "Keep the low-order interactions: A|B|C@2, or (A+B+C)^2."
    limits.require(len(terms), limits.TERMS, "The model expands to at least {} terms", cure)
