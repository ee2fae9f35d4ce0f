"""What `describe` found, in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from emscli.data.vocabulary import hint_of
from emscli.formula.names import spelled
from emscli.formula.terms import ERROR
from emscli.linear.expectations import AnovaTable, is_exact
from emscli.planning.discovery.alternatives import Alternative
from emscli.planning.discovery.arrangement import Arrangement
from emscli.planning.discovery.description import Description
from emscli.planning.discovery.guesses import is_numbered
from emscli.planning.discovery.inquiry import Inquiry
from emscli.planning.discovery.naming import design_name
from emscli.planning.discovery.proposal import highest_order
from emscli.planning.discovery.roles import stem_of
from emscli.planning.layout_notes import empty_cell_notes
from emscli.planning.shell import shell_word
from emscli.report import Fact
from emscli.words import count, listing, plural, quoted, span


class _Nesting(NamedTuple):
    """What a factor is nested in, and how many of its levels one level of that holds."""

    parent: str
    fewest: int
    most: int


def _nesting(arrangement: Arrangement, name: str) -> _Nesting | None:
    parents = arrangement.innermost(arrangement.outer[name])
    if not parents:
        return None
    held = arrangement.partition([name]).classes_in(arrangement.partition(parents))
    return _Nesting("*".join(parents), int(held.min()), int(held.max()))


def is_guessed(description: Description, name: str) -> bool:
    """Whether no option says what a column is, and it could be something else."""
    stated, role = description.stated, description.cast.roles[name]
    if name in (*stated.responses, *stated.covariates, *stated.random) or role == "constant":
        return False
    if role == "factor":
        column = description.survey.columns[name]
        is_factor = name in stated.factors or not column.is_numeric
        is_named = not is_numbered(column) or hint_of(name) == "treatment"
        is_plainly_fixed = is_named and name in description.arrangement.fixed
        return not (is_factor and (stated.random or stated.random_terms or is_plainly_fixed))
    return True


def column_use(description: Description, name: str) -> str:
    """What the proposal makes of a column."""
    cast, arrangement = description.cast, description.arrangement
    role = cast.roles[name]
    if name in description.unused:
        return f"left out: {description.unused[name]}"
    if role == "factor":
        return _factor_use(description, name)
    if role == "response":
        if name == cast.trials:
            return "the number of trials"
        return "the response" if name in cast.responses else "another measurement; not used"
    if cast.surface and name in cast.surface.variables:
        return "set about a centre"
    if role == "covariate":
        use = "a straight line" if name in description.trial.proposal.covariates else "not used"
        carrier = cast.carriers.get(name)
        return f"one value for each {arrangement.copies.get(carrier, carrier)}; {use}" if carrier else use
    if role == "id":
        return "names the rows"
    return "" if description.survey.columns[name].distinct else "empty"


def _factor_use(description: Description, name: str) -> str:
    whole, arrangement = description.first_arrangement, description.arrangement
    restarts = arrangement.assumed.restarts.get(name)
    if name in whole.counters:
        return f"numbers the rows of each {listing(whole.cells.innermost(restarts))}" if restarts else "names the rows"
    if name in whole.copies:
        return f"another name for {whole.copies[name]}"
    if name in whole.labels:
        return f"labels the combinations of {listing(whole.labels[name])}"
    if name not in arrangement.factors:
        return "left out: confounded with the others"
    use = "random" if name in arrangement.random else "fixed"
    if name in arrangement.random and name in description.guesses.reasons:
        use += f" (by {description.guesses.reasons[name]})"
    if nesting := _nesting(arrangement, name):
        use += f": {span(nesting.fewest, nesting.most)} in each {nesting.parent}"
    return f"{use}, numbered afresh" if restarts else use


def design_facts(description: Description, others: Sequence[Alternative]) -> list[Fact]:
    """The design's name, its rows, its true replicates and its balance."""
    survey, arrangement, proposal = description.survey, description.arrangement, description.trial.proposal
    used = len(description.rows)
    rows = f"{used:,}" if used == survey.rows_read else f"{used:,} used of {survey.rows_read:,} read"
    if used < len(survey.lines):
        needed = [*description.cast.responses, *description.cells.factors, *proposal.covariates]
        gaps = [name for name in needed if survey.columns[name].missing]
        lost = len(survey.lines) - used
        rows += f"; {lost:,} {'lacks' if lost == 1 else 'lack'} {listing(gaps, 4, 'or')}"
    if description.cells.total > used:
        rows += f", for {count(description.cells.total, 'observation')}"
    surface = description.cast.surface
    facts = [("Design", surface.name if surface else design_name(arrangement, proposal.covariates))]
    if designs := list(dict.fromkeys(f"a {each.design}" for each in others if each.design and not description.strata)):
        others_named = listing(designs, last="or")
        facts.append(("Caution", f"No column marks the plots. If it was {others_named}, the tests differ: see below."))
    facts.append(("Rows", rows))
    if replicates := " ".join(_replicates(description)):
        facts.append(("Replicates", replicates))
    if arrangement.factors and not surface:
        facts.append(("Balance", _balance(description)))
    return facts


def _replicates(description: Description) -> Iterator[str]:
    """For each size of unit, the treatments that it replicates."""
    arrangement, covered = description.arrangement, set[str]()
    units = [*(arrangement.closure([unit]) for unit in arrangement.units), *description.strata]
    for unit in units:
        applied = [name for name in arrangement.treatments if name in unit - covered]
        covered.update(applied)
        if applied:
            verb, have = ("is", "it has") if len(applied) == 1 else ("are", "they have")
            yield (
                f"{listing(applied, 4)} {verb} constant within each {'*'.join(arrangement.innermost(unit))}, so {have} "
                f"{count(arrangement.partition(unit).size, 'true replicate')}, not {description.cells.total:,}."
            )


def _balance(description: Description) -> str:
    """The rows in each cell, after what makes the design unbalanced if anything does."""
    arrangement, proposal = description.arrangement, description.trial.proposal
    rows, finest = arrangement.rows_in(arrangement.factors), arrangement.innermost(arrangement.factors)
    cell = finest[0] if len(finest) == 1 else f"combination of {listing(finest, 6)}"
    cells = f"{span(rows.min(), rows.max())} {plural('row', rows.max())} for each {cell}"
    terms = [*proposal.fixed, *proposal.random]
    is_even = rows.min() == rows.max() and all(np.ptp(arrangement.rows_in(term)) == 0 for term in terms)
    faults = [*islice(_gaps(arrangement), 1), *islice(_uneven_nesting(arrangement), 1)]
    if is_even and faults:
        return f"equal replication, but {faults[0]}"
    if is_even:
        return f"balanced: {cells}{' that occurs' if _lacks_cells(arrangement, finest) else ''}"
    if rows.min() < rows.max():
        faults.insert(0, cells)
    return f"unbalanced: {'; '.join(faults) or f'not every {cell} occurs'}"


def _lacks_cells(arrangement: Arrangement, factors: Sequence[str]) -> bool:
    return any(arrangement.filled(factors[:k], [factors[k]]) < 1 for k in range(1, len(factors)))


def _gaps(arrangement: Arrangement) -> Iterator[str]:
    for first, second in arrangement.partly_crossed:
        possible = arrangement.possible(arrangement.closure([first]), arrangement.closure([second]))
        empty = possible - arrangement.partition(arrangement.closure([first, second])).size
        verb = "has" if empty == 1 else "have"
        yield f"{empty:,} of the {possible:,} combinations of {first} and {second} {verb} no row"


def _uneven_nesting(arrangement: Arrangement) -> Iterator[str]:
    for name in arrangement.factors:
        if (nesting := _nesting(arrangement, name)) and nesting.fewest < nesting.most:
            yield f"{span(nesting.fewest, nesting.most)} levels of {name} in each {nesting.parent}"


def design_notes(description: Description, inquiry: Inquiry) -> list[str]:
    """What was left out and why, and what one must know of the tests."""
    plan, proposal = description.trial.plan, description.trial.proposal
    notes = [*_confounding_notes(description), *_term_notes(description), *_column_notes(description, inquiry)]
    if plan and plan.squares:
        notes += empty_cell_notes(plan.squares.design)
    if plan and description.is_binomial:
        notes.append("The response is binomial, so `glm` makes its own tests; the table shows the design.")
    elif plan and plan.squares:
        notes += _test_notes(plan.table(3))
    elif proposal.fixed or proposal.random:
        notes.append("The design is too large to work out its df in a moment. `emscli ems` gives them, or its limit.")
    return notes


def _test_notes(table: AnovaTable) -> Iterator[str]:
    if not table.sources[ERROR].df:
        yield "There are no error df, so nothing can be tested against Error."
    denominators = {term: weights for term in table.terms if (weights := table.denominator(term))}
    inexact = {term: weights for term, weights in denominators.items() if not is_exact(weights)}
    mostly = {term: max(weights, key=weights.__getitem__) for term, weights in inexact.items()}
    nearly = [term for term in inexact if inexact[term][mostly[term]] > 0.5 and min(inexact[term].values()) > -0.25]
    if nearly:
        yield (
            f"Unequal numbers make the test of {listing(nearly, 4)} inexact. `emscli mixed` takes the same arguments, "
            "and makes fuller use of such data."
        )
    if others := [term for term in inexact if term not in nearly]:
        yield f"No exact test exists for {listing(others)}: the denominator is a sum and difference of mean squares."


def _confounding_notes(description: Description) -> Iterator[str]:
    whole, trial = description.first_arrangement, description.trial
    for copy, kept in whole.copies.items():
        if copy in whole.assumed.random and kept in whole.treatments:
            yield (
                f"Each {kept} has one {copy}, so it has no true replicates: a test of {kept} cannot tell it from the "
                f"differences between one {copy} and another."
            )
    if trial.confounded:
        verb = "is" if len(trial.confounded) == 1 else "are"
        yield f"{listing(dict.fromkeys(trial.confounded), 5)} {verb} left out, being confounded with other terms."
    if trial.pooled:
        yield f"No cell has a second row, so {listing(trial.pooled, 4)} must serve as the error."


def _term_notes(description: Description) -> Iterator[str]:
    arrangement = description.arrangement
    if plots := [description.trial.proposal.spell(term) for term in description.plots_in_order]:
        yield f"The rows of each {listing(plots)} stand together, in a random order, so these are taken as plots."
    if len(arrangement.treatments) > 3 and highest_order(arrangement) == 1:
        yield "With so many factors, only main effects are proposed. Add the interactions that you expect."


def _alike_measurements(description: Description) -> list[str]:
    """The measurements, if there are several and each one's median lies within the range of every other."""
    names = [name for name, role in description.cast.roles.items() if role in ("response", "covariate")]
    columns = [values for name in names if (values := description.survey.columns[name].values) is not None]
    has_other_use = description.cast.surface or description.cast.trials or description.stated.covariates
    if not 2 <= len(columns) <= 8 or has_other_use or description.stated.wide_row:
        return []
    medians = [np.nanmedian(values) for values in columns]
    is_alike = all(np.nanmin(values) <= min(medians) and max(medians) <= np.nanmax(values) for values in columns)
    return names if is_alike and "condition" not in description.survey.columns else []


def _column_notes(description: Description, inquiry: Inquiry) -> Iterator[str]:
    cast, columns = description.cast, description.survey.columns
    if not cast.responses:
        yield "No column looks like a response, so the command shows the design alone. --response names one."
    others = [name for name in cast.having("response") if name not in (*cast.responses, cast.trials)]
    if others and not description.stated.responses:
        yield f"The response is a guess. --response picks another, such as {others[0]}; --covariate adjusts for one."
    if len(cast.responses) > 1 and not description.stated.responses and not inquiry.study.stacking:
        factor = stem_of(cast.responses[0]).replace("#", "")
        factor = factor if factor.isidentifier() and factor not in columns else "occasion"
        stack = shell_word(f"{spelled(factor)}={','.join(description.response_words)}")
        yield (
            f"{listing(cast.responses, 3)} are taken as separate responses. If they are one measurement repeated, "
            f"describe the file with --stack {stack}."
        )
    elif not description.stated.responses and (alike := _alike_measurements(description)):
        stack = shell_word(f"condition={','.join(map(spelled, alike))}")
        yield f"If {listing(alike, 4)} are one measurement repeated, describe the file with --stack {stack}."
    for column in columns.values():
        if column.strays:
            yield (
                f"{column.name} has {listing(map(quoted, column.strays), 3)} among its numbers, counted here as "
                "missing. Correct that, or add it to --na."
            )
