"""The commands that fit a proposal: the usual one, and those that other kinds of response call for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from emscli.data.levels import level_values
from emscli.data.vocabulary import hint_of, may_be_time
from emscli.formula.names import spelled
from emscli.planning.discovery.description import Description
from emscli.planning.discovery.guesses import is_numbered
from emscli.planning.discovery.proposal import Proposal
from emscli.words import listing

_MOST_CARRIED = 4
_MOST_SCREENED_IN_FULL = 5


@dataclass(frozen=True)
class Analysis:
    """A command, with its model and the values of its options."""

    command: str
    model: str
    random: str = ""
    covariates: str = ""
    options: Mapping[str, str] = field(default_factory=dict)


def analysis_of(description: Description, proposal: Proposal) -> Analysis:
    """The command that suits a proposal."""
    cast = description.cast
    plain = Analysis(
        "anova", proposal.model, ",".join(proposal.random_items), ",".join(map(spelled, proposal.covariates))
    )
    if not proposal.left:
        return replace(plain, command="ems")
    if description.is_binomial:
        trials = spelled(cast.trials) if cast.trials else ""
        return replace(plain, command="glm", options={"--family": "binomial", "--trials": trials})
    arrangement = proposal.arrangement
    if cast.surface and (effects := _effects(proposal)):
        return effects
    is_of_units = any(cast.carriers.get(name) in arrangement.random for name in proposal.covariates)
    is_too_large = description.trial.plan is None and proposal.random
    return replace(plain, command="mixed") if is_of_units or is_too_large else plain


def _effects(proposal: Proposal) -> Analysis | None:
    """`effects` takes factors of two levels as variables, and one other as the block."""
    arrangement = proposal.arrangement
    blocks = [
        name
        for name in arrangement.factors
        if name in arrangement.blocks or may_be_time(name) or arrangement.partition([name]).size > 2
    ]
    if len(blocks) > 1:
        return None
    words = [*proposal.polynomial, *(spelled(name) for name in arrangement.factors if name not in blocks)]
    return Analysis(
        "effects", f"{proposal.left} = {' '.join(words)}", options={"--block": "".join(map(spelled, blocks))}
    )


def other_analyses(description: Description) -> Iterator[tuple[str, Analysis]]:
    """Other models of the same design, each after the condition that calls for it."""
    if not description.trial.proposal.left:
        return
    yield from _with_carried_covariates(description)
    if description.is_binomial or description.is_summarised or description.cast.surface:
        return
    if len(description.cast.responses) == 1 and _may_be_counts(description):
        usual = analysis_of(description, description.trial.proposal)
        condition = f"{description.cast.responses[0]} is a count of events, whose variance grows with its mean"
        family = "negbin" if usual.random else "quasipoisson"
        yield condition, replace(usual, command="glm", options={"--family": family})
    elif _is_screening(description):
        factors = "|".join(map(spelled, description.arrangement.factors))
        order = "@2" if len(description.arrangement.factors) > _MOST_SCREENED_IN_FULL else ""
        condition = "you are screening for a few large effects, and want their sizes and aliases"
        yield condition, Analysis("effects", f"{description.trial.proposal.left} = {factors}{order}")
    elif _are_quantities(description):
        names, proposal = description.arrangement.factors, description.trial.proposal
        curved = replace(proposal, covariates=names, products=[*combinations(names, 2), *zip(names, names)])
        condition = f"{listing(names)} are quantities, and you seek their best setting"
        yield condition, Analysis("effects", f"{proposal.left} = {' '.join(curved.polynomial)}")
    elif followed := _followed(description):
        yield from _with_serial_correlation(description, *followed)
        yield from _with_random_slopes(description, *followed)
    else:
        yield from _without_sphericity(description)


def _with_carried_covariates(description: Description) -> Iterator[tuple[str, Analysis]]:
    """A measurement of the units is left out of the proposal, since sums of squares cannot test it."""
    carriers, proposal = description.cast.carriers, description.trial.proposal
    carried = [name for name in carriers if name not in proposal.covariates]
    carried = [name for name in carried if carriers[name] in description.arrangement.random]
    if carried := [name for name in carried if description.cast.roles[name] == "covariate"][:_MOST_CARRIED]:
        units = listing(dict.fromkeys(carriers[name] for name in carried))
        condition = f"you want to adjust for {listing(carried)}, measured once for each {units}"
        yield condition, analysis_of(description, replace(proposal, covariates=[*proposal.covariates, *carried]))


def _may_be_counts(description: Description) -> bool:
    """Whether the response is whole numbers that are named as counts, or crowd against zero with a long tail."""
    column = description.survey.columns[description.cast.responses[0]]
    if column.values is None or not column.is_whole:
        return False
    values = column.values[description.rows]
    has_tail = values.min() <= 1 and values.max() >= 10 and values.mean() > 1.15 * np.median(values)
    return bool(values.min() >= 0 and (has_tail or hint_of(column.name) == "count"))


def _is_screening(description: Description) -> bool:
    """Whether the runs are a two-level factorial, or a fraction of one, with no run repeated."""
    arrangement = description.arrangement
    factors = arrangement.factors
    if len(factors) < 3 or arrangement.random or description.trial.proposal.covariates or not arrangement.is_planned:
        return False
    return all(arrangement.partition([name]).size == 2 for name in factors) and not arrangement.is_replicated(factors)


def _are_quantities(description: Description) -> bool:
    """Whether the factors are all numbers that were set at three levels or more, in every combination."""
    arrangement, columns = description.arrangement, description.survey.columns
    if not 2 <= len(arrangement.factors) <= 4 or arrangement.random or description.trial.proposal.covariates:
        return False
    own = [columns[name] for name in arrangement.factors]
    is_complete = arrangement.partition(arrangement.factors).size == math.prod(len(each.counts) for each in own)
    return is_complete and all(each.is_numeric and len(each.counts) > 2 and not is_numbered(each) for each in own)


def _followed(description: Description) -> tuple[str, str] | None:
    """A unit and the time through which it is followed, if the rows within it have no other random term."""
    arrangement, proposal = description.arrangement, description.trial.proposal
    if arrangement.crossover:
        return None
    for unit in arrangement.random:
        own = arrangement.closure([unit])
        is_followed = unit in arrangement.units or unit in arrangement.assumed.subjects
        if not is_followed or any(own < term for term in proposal.random):
            continue
        for time in filter(may_be_time, [*arrangement.fixed, *proposal.covariates]):
            if time in proposal.covariates:
                return unit, time
            is_once_each = arrangement.are_apart(unit, time) and arrangement.rows_in([unit, time]).max() == 1
            if is_once_each and arrangement.partition([time]).size > 2:
                return unit, time
    return None


def _without_sphericity(description: Description) -> Iterator[tuple[str, Analysis]]:
    """Where each subject meets every condition once, --repeated gives the same F tests, and corrects their p."""
    arrangement, proposal = description.arrangement, description.trial.proposal
    if len(arrangement.random) != 1 or proposal.covariates or arrangement.random[0] not in arrangement.assumed.subjects:
        return
    (subject,) = arrangement.random
    within = [name for name in arrangement.fixed if arrangement.are_apart(subject, name)]
    sizes = {name: arrangement.partition([name]).size for name in within}
    rows = arrangement.rows_in([subject, *within])
    is_complete = len(rows) == arrangement.partition([subject]).size * math.prod(sizes.values()) and rows.max() == 1
    if is_complete and (several := [name for name in within if sizes[name] > 2]):
        options = {
            "--repeated": ",".join(map(spelled, within)),
            "--subject": proposal.spell(arrangement.closure([subject])),
        }
        condition = (
            f"some differences between levels of {listing(several, last='or')} vary more than others (no sphericity)"
        )
        yield condition, Analysis("anova", replace(proposal, random=[]).model, options=options)


def _with_serial_correlation(description: Description, unit: str, time: str) -> Iterator[tuple[str, Analysis]]:
    proposal = description.trial.proposal
    if time in proposal.covariates:
        return
    subject = proposal.arrangement.closure([unit])
    times = level_values(description.survey.columns[time].labels)
    is_uneven = times is not None and np.ptp(np.diff(sorted(times))) > 1e-9
    options = {
        "--repeated": spelled(time),
        "--subject": proposal.spell(subject),
        "--cov": "car1" if is_uneven else "ar1",
    }
    analysis = analysis_of(description, proposal.without([subject]))
    condition = f"the rows of one {unit} are more alike the nearer they are in {time}"
    yield condition, replace(analysis, command="mixed", options=options)


def _with_random_slopes(description: Description, unit: str, time: str) -> Iterator[tuple[str, Analysis]]:
    """In lme4's notation, where numbers are slopes and an intercept and a slope covary."""
    proposal, columns = description.trial.proposal, description.survey.columns
    arrangement = proposal.arrangement
    between = [name for name in arrangement.fixed if name != time]
    is_plain = len(proposal.random) == 1 and all(name in arrangement.outer[unit] for name in between)
    if not is_plain or not columns[time].is_numeric or len(description.cast.responses) > 1:
        return
    if any(arrangement.outer[name] for name in between) or not arrangement.is_planned_among(between):
        return
    factors = [f"factor({spelled(name)})" if columns[name].is_numeric else spelled(name) for name in between]
    slopes = [spelled(name) for name in proposal.covariates if name != time]
    group = ":".join(map(spelled, [*arrangement.assumed.restarts.get(unit, ()), unit]))
    terms = [*slopes, "*".join([*factors, spelled(time)]), f"({spelled(time)}|{group})"]
    condition = f"each {unit} follows its own straight line in {time}"
    yield condition, Analysis("mixed", f"{proposal.left} ~ {' + '.join(terms)}", covariates=",".join(slopes))
