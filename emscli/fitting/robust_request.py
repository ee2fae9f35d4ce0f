"""What `anova --robust` asks for, and whether the model suits it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from emscli import limits
from emscli.errors import InputError, choose
from emscli.formula.model import Model
from emscli.formula.names import spelled, split_list
from emscli.formula.terms import Term
from emscli.formula.values import seed_of, whole_number
from emscli.options import Items
from emscli.words import listing

_METHODS = ("welch", "ranks", "permutation")
_PERMUTATIONS = 9999
_SEED = 1  # fixed, so that a command gives one p however often it is run
TO_PERMUTATION = "Use --robust permutation."


class Blocked(NamedTuple):
    """A treatment, and the factor that is its blocks."""

    treatment: Term
    block: str


@dataclass(frozen=True, kw_only=True)
class RobustRequest:
    """The methods in the order given, and how to permute."""

    methods: Sequence[str] = ()
    permutations: int = _PERMUTATIONS
    seed: int = _SEED

    @classmethod
    def of(cls, robust: Items, permutations: int | None, seed: int | None) -> RobustRequest:
        """Read the three options."""
        methods = tuple(dict.fromkeys(choose(name.lower(), _METHODS, "--robust") for name in split_list(robust)))
        if "permutation" not in methods and (permutations is not None or seed is not None):
            raise InputError("--permutations and --seed belong to a permutation test. Add --robust permutation.")
        return cls(
            methods=methods,
            permutations=_PERMUTATIONS if permutations is None else _permutations(permutations),
            seed=_SEED if seed is None else seed_of(seed),
        )

    @property
    def needing_rows(self) -> str:
        """The first method that needs single observations, as an option; empty if none does."""
        return next((f"--robust {method}" for method in self.methods if method != "welch"), "")

    def require_suitable(self, model: Model) -> None:
        """Refuse a method that does not fit the model, and name the one that does."""
        if not self.methods:
            return
        from emscli.inference.one_way import one_way_term

        if not model.terms:
            raise InputError("--robust tests the terms of a model, and this has none. Add one.")
        one_way = one_way_term(model)
        has = f"the model has {'a covariate' if model.covariates else listing(model.terms)}"
        if "welch" in self.methods and not one_way:
            fixed = model.fixed_part.factors or model.factors
            cure = f"For unequal variances use `emscli mixed --unequal {spelled(fixed[0])}`." if fixed else ""
            raise InputError(f"--robust welch is for one factor, and {has}. {cure or TO_PERMUTATION}")
        if "ranks" in self.methods and not (one_way or blocked(model)):
            raise InputError(f"--robust ranks is for one factor, alone or in blocks, and {has}. {TO_PERMUTATION}")
        if "permutation" in self.methods and not model.fixed_part.terms:
            cure = "For its variances use `emscli varcomp`."
            raise InputError(f"--robust permutation tests fixed terms, and the model has none. {cure}")


def blocked(model: Model) -> Blocked | None:
    """The roles in a model of two crossed factors: the blocks are the random factor, else the second."""
    mains = [term for term in model.terms if len(term.factors) == 1]
    if model.covariates or not len(model.factors) == len(mains) == 2:
        return None
    treatment, block = sorted(mains, key=lambda term: term.random)
    return Blocked(treatment, block.crossed[0])


def _permutations(given: object) -> int:
    return whole_number(given, "--permutations", most=limits.PERMUTATIONS, alternative=f", such as {_PERMUTATIONS}")
