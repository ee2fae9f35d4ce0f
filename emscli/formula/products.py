"""The algebra of R's formulas: each operator turns lists of products into another (Wilkinson and Rogers 1973)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from emscli.errors import InputError
from emscli.formula.effects import Bar, Effect, limit_terms
from emscli.formula.terms import Atom, Origin


class ProductKey(NamedTuple):
    """A fixed term and a random one are two terms, even on the same variables. So are those of two brackets."""

    atoms: frozenset[Atom]
    fixed: bool
    bracket: str


class Product(NamedTuple):
    """One term while the operators are applied.

    Attributes:
        atoms: Its variables as R counts them: I(x^2) is one.
        nesting: Those of them that the others lie within.
        origin: Where it was written.
        bar: Its place in a bracket that has slopes.
    """

    atoms: tuple[Atom, ...]
    nesting: frozenset[Atom] = frozenset()
    origin: Origin = "plain"
    bar: Bar | None = None

    @property
    def key(self) -> ProductKey:
        """What tells whether two products are the same term."""
        bracket = "".join(self.bar.bracket.split()) if self.bar and self.bar.covaries else ""
        return ProductKey(frozenset(self.atoms), fixed=self.origin == "plain", bracket=bracket)

    def times(self, other: Product) -> Product:
        """The interaction of two products. It is random if either is."""
        for bar in (self.bar, other.bar):
            if bar and bar.covaries:
                raise InputError(f"{bar.bracket} cannot be crossed or nested. Add it to the other terms with '+'.")
        atoms = tuple(dict.fromkeys(self.atoms + other.atoms))
        origin = other.origin if self.origin == "plain" else self.origin
        return Product(atoms, self.nesting | other.nesting, origin)


def single(name: str) -> Product:
    """The term of one variable."""
    atom = (name,)
    return Product(atoms=(atom,))


def unique(products: Iterable[Product]) -> list[Product]:
    """R's `+`: each term once, where it first stands. Raises an InputError if there are too many."""
    found: dict[ProductKey, Product] = {}
    for product in products:
        found.setdefault(product.key, product)
        limit_terms(found)
    return list(found.values())


def interact(left: list[Product], right: list[Product]) -> list[Product]:
    """R's `:`: each term on the left times each on the right."""
    return unique(a.times(b) for a in left for b in right)


def within(inner: list[Product], outer: list[Product]) -> list[Product]:
    """R's `%in%`: each inner term, nested in all the variables of the outer ones."""
    atoms = tuple(dict.fromkeys(atom for product in outer for atom in product.atoms))
    return interact([Product(atoms, frozenset(atoms))], inner)


def names_in(products: Iterable[Product]) -> list[str]:
    """The names of the variables of these products, with repeats."""
    return [name for product in products for atom in product.atoms for name in atom]


def bare_name(name: str) -> str:
    """x for factor(x); any other name as it is."""
    return name[len("factor(") : -1] if name.startswith("factor(") else name


def _column_of(atom: Atom) -> Atom:
    return tuple(bare_name(name) for name in atom)


def as_effects(products: list[Product]) -> list[Effect]:
    """The effects of a whole formula, sorted by degree as R sorts them."""
    stand_alone = {_column_of(product.atoms[0]) for product in products if len(product.atoms) == 1}
    by_degree = sorted(products, key=lambda product: len(product.atoms))
    return [_effect(product, stand_alone) for product in by_degree]


def _effect(product: Product, stand_alone: set[Atom]) -> Effect:
    """The product as crossed and nesting variables. `stand_alone` holds those that have a main effect."""
    inner = [atom for atom in product.atoms if atom not in product.nesting]
    outer = [atom for atom in product.atoms if atom in product.nesting]
    # In Error(block/variety) the varieties are the same in every block: they have their own main effect.
    same_in_all = product.origin != "plain" and all(_column_of(atom) in stand_alone for atom in inner)
    if not inner or same_in_all:
        inner, outer = list(product.atoms), []
    return Effect(
        crossed=tuple(name for atom in inner for name in atom),
        nested=tuple(name for atom in outer for name in atom),
        origin=product.origin,
        atoms=frozenset(product.atoms),
        bar=product.bar,
    )
