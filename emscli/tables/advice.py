"""What to try when a check of `--diagnostics` fails. It is only said: the analysis is always the one typed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emscli.formula.expression import Expression
from emscli.formula.names import spelled
from emscli.inference.box_cox import BoxCox
from emscli.linear.design import Design
from emscli.words import count, listing, plural

# The powers that have a meaning, the easiest to report first.
_LADDER = {0.0: "log({})", 0.5: "sqrt({})", -1.0: "1/{}", -0.5: "1/sqrt({})", 2.0: "{}^2", -2.0: "1/{}^2"}
_MOST_LINES = 3


@dataclass(frozen=True, kw_only=True)
class Symptoms:
    """What the diagnostics found.

    Attributes:
        failed: The tests whose p is below alpha.
        passed: Those whose p is not.
        power: Box and Cox's, if there is one.
        outliers: The lines that Bonferroni's test rejects, the worst first.
        uneven_factor: The one that would gain most from a variance for each level.
        tried: The methods of --robust whose tests the report has.
    """

    failed: frozenset[str]
    passed: frozenset[str]
    power: BoxCox | None
    outliers: Sequence[int]
    uneven_factor: str
    tried: Sequence[str]

    @property
    def not_normal(self) -> bool:
        return "Shapiro-Wilk" in self.failed

    @property
    def unequal_spread(self) -> bool:
        """Bartlett's test also rejects long tails, and Levene's rejects too often in small groups."""
        return "Brown-Forsythe" in self.failed or ("Bartlett" in self.failed and "Shapiro-Wilk" in self.passed)

    @property
    def misfit(self) -> bool:
        return bool(self.failed & {"Nonadditivity", "Lack of fit"})


def advice(symptoms: Symptoms, design: Design, response: Expression | None) -> Iterator[str]:
    """At most two notes: the lines to check, and what fails with the cures to try."""
    if lines := symptoms.outliers:
        named = f"{plural('line', len(lines))} {listing(lines, _MOST_LINES)}"
        yield f"Check {named}: Bonferroni's test finds {count(len(lines), 'outlier')}."
    faults = list(_faults(symptoms))
    rescaling = _rescaling(symptoms, design, response)
    if faults:
        cures = [cure for cure in (rescaling, _other_cure(symptoms, design)) if cure]
        yield f"The residuals {listing(faults)}. Try {', or '.join(cures)}."
    elif symptoms.power and not symptoms.power.allows(1) and rescaling:
        yield f"Box-Cox favours another scale. Try {rescaling}."
    elif symptoms.failed:
        yield "Go by Brown-Forsythe: the other tests of spread reject too often with small groups or long tails."


def _faults(symptoms: Symptoms) -> Iterator[str]:
    if symptoms.misfit:
        yield "show lack of fit" if "Lack of fit" in symptoms.failed else "show nonadditivity"
    if symptoms.not_normal:
        yield "are not normal"
    if symptoms.unequal_spread:
        yield "differ in spread"


def _rescaling(symptoms: Symptoms, design: Design, response: Expression | None) -> str:
    """A power or a family that may mend all faults at once. A response that is transformed already gets none."""
    if response is None or not response.is_column or design.model.offsets:
        return ""
    if symptoms.power and not symptoms.power.allows(1):
        return f"the response {_power_of(spelled(response.name), symptoms.power)}"
    y = design.data.values()
    whole = y.round()
    if whole.min() != 0 or not np.allclose(y, whole, rtol=1e-12, atol=1e-9):
        return ""
    if whole.max() == 1:
        return "`emscli glm --family binomial`"
    return "`emscli glm --family poisson` if these are counts"


def _power_of(name: str, found: BoxCox) -> str:
    """The plainest power within the limits; else, where many rows make them narrow, the best one rounded."""
    near = [power for power in _LADDER if found.allows(power) or abs(power - found.power) < 0.1]
    if near:
        return _LADDER[near[0]].format(name)
    rounded = next(power for digits in range(16) if found.allows(power := round(found.power, digits)))
    return f"{name}^{rounded:g}"


def _other_cure(symptoms: Symptoms, design: Design) -> str:
    """The cure of the gravest fault that keeps the response as it is."""
    model = design.model
    if symptoms.misfit:
        return _missing_term(design)
    if not symptoms.unequal_spread:
        if not model.fixed_part.terms:
            return "--plot, to see how"
        return "the permutation test above" if "permutation" in symptoms.tried else "--robust permutation"
    if len(model.terms) == 1 and not model.covariates and not model.random_terms:
        welch = "Welch's test above" if "welch" in symptoms.tried else "--robust welch"
        return f"{welch}, with `emscli means --adjust games-howell` for the pairs"
    return f"`emscli mixed --unequal {spelled(symptoms.uneven_factor)}`"


def _missing_term(design: Design) -> str:
    """Lack of fit may be an interaction or a curve. Without repeated runs, no interaction could be tested."""
    model = design.model
    if not model.covariates:
        repeated = design.grouping(model.factors).size < len(design.data.y)
        return "adding interactions" if repeated else "--plot, to see how the factors interact"
    return "adding interactions or powers" if len(model.variables) > 1 else "adding a higher power"
