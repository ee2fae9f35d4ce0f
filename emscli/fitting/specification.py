"""What is to be fitted, settled before any row is seen; and what comes of fitting it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from emscli.formula.model import Model
from emscli.options import Assignments

if TYPE_CHECKING:
    from emscli.linear.fit import Fit

F = TypeVar("F", bound="Fit", covariant=True)


@dataclass(frozen=True)
class ErrorPattern:
    """The columns that give the errors a pattern, and the name of their covariance structure over the times."""

    time: str | None = None
    subject: tuple[str, ...] = ()
    unequal: str | None = None
    structure: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.time, *self.subject, self.unequal) if name]


class LinearSpec(NamedTuple):
    """Fixed terms and independent errors, fitted by least squares."""

    model: Model


@dataclass(frozen=True, kw_only=True)
class MixedSpec:
    """A normal response with random terms or patterned errors.

    Attributes:
        method: reml, ml, or anova for the method of moments on the mean squares of `ss_type`.
        variances: Known variances, which take the place of any method.
        tests: Whether fixed terms will be tested, so that notes on their df matter.
    """

    model: Model
    method: str
    errors: ErrorPattern = ErrorPattern()
    ss_type: int = 3
    variances: Assignments = None
    kenward_roger: bool = False
    tests: bool = True


class GeneralizedSpec(NamedTuple):
    """A response of some family, whose mean the link makes linear.

    `weight` names the weights. Random terms are integrated out on `points` points.
    """

    model: Model
    family: str
    link: str
    weight: str | None = None
    points: int = 1


Specification = LinearSpec | MixedSpec | GeneralizedSpec


@dataclass(frozen=True)
class Fitted(Generic[F]):
    """A fit, and what must be said of it. `model` lacks any random term that had to go."""

    model: Model
    fit: F
    facts: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
