"""Trying a proposal on the data, and leaving out the terms that they cannot support."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from emscli.arrays import Ints
from emscli.data.levels import looks_measured
from emscli.data.survey import Survey
from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.fitting.study import Study
from emscli.formula.names import spelled
from emscli.formula.terms import ERROR
from emscli.planning.discovery.arrangement import Arrangement, Factors
from emscli.planning.discovery.proposal import Proposal, propose
from emscli.planning.plans import Plan, plan_of_rows

# The work grows as the cube of the levels beside those of the widest term.
MOST_LEVELS = 1200


@dataclass(frozen=True)
class Trial:
    """A proposal that the data support.

    Attributes:
        plan: Its design. None if that is too large to work out in a moment.
        confounded: The terms that were left out for having no df of their own, as the model would spell them.
        pooled: Those that were left out to serve as the error.
    """

    proposal: Proposal
    plan: Plan | None = None
    confounded: Sequence[str] = ()
    pooled: Sequence[str] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Bench:
    """The rows on which proposals are tried.

    Attributes:
        rows: Those of the survey that have every value which the model needs.
        response: A column of numbers, among which a row of totals would show.
    """

    survey: Survey
    rows: Ints
    response: str | None
    covariates: Sequence[str]
    products: Sequence[tuple[str, str]]

    def try_out(self, arrangement: Arrangement) -> Trial:
        """The proposal for an arrangement, less what the data cannot support."""
        trial = Trial(self._proposal(arrangement))
        while True:
            proposal = trial.proposal
            plan, warnings = self._plan(proposal)
            if plan is None:
                return replace(trial, warnings=warnings)
            lines = plan.table(3).sources
            df = {term.factors: line.df for term, line in lines.items() if term.factors}
            if lost := _confounded(proposal, df):
                trial = replace(trial, confounded=[*trial.confounded, *map(proposal.spell, lost)])
            elif not lines[ERROR].df and (lost := _highest(proposal, proposal.terms)):
                trial = replace(trial, pooled=[*map(proposal.spell, lost), *trial.pooled])
            else:
                return replace(trial, plan=plan, warnings=warnings)
            trial = replace(trial, proposal=self._less(proposal, lost))

    def _proposal(self, arrangement: Arrangement) -> Proposal:
        fixed = [self.survey.columns[name] for name in arrangement.fixed]
        columns = [column.take(self.rows) for column in fixed if column.is_numeric]
        forced = [column.name for column in columns if looks_measured(column.labels, column.counts)]
        return replace(propose(arrangement), covariates=self.covariates, products=self.products, forced=forced)

    def _less(self, proposal: Proposal, lost: Sequence[Factors]) -> Proposal:
        """The proposal without these terms. A factor that goes must also leave the brackets of those within it."""
        arrangement = proposal.arrangement
        if proposal.order(lost[0]) > 1:
            return proposal.without(lost)
        gone = [name for name in arrangement.cells.factors if name not in arrangement.factors]
        gone += arrangement.innermost(lost[0])
        return self._proposal(Arrangement(arrangement.cells, arrangement.assumed, gone))

    def _plan(self, proposal: Proposal) -> tuple[Plan | None, list[str]]:
        """The design, from the very string that will be proposed; and what reading the rows warns of."""
        factors, responses = proposal.arrangement.factors, [self.response] if self.response else []
        sheet = self.survey.as_sheet(factors, [*self.covariates, *responses], self.rows)
        options = {"random": proposal.random_items, "covariates": list(map(spelled, self.covariates)), "na": []}
        text = replace(proposal, left="".join(map(spelled, responses))).model
        if not sheet.header or text == "1":
            return None, []
        study = Study(sheet, Settings.of(options), [text])
        model = study.parse(text, needs_response=False)
        study.read([model])
        rows = study.sample(study.bundles[0], 0).rows
        if _is_too_large(proposal):
            return None, sheet.warnings
        try:
            plan = plan_of_rows(model, rows, restricted=False)
            plan.table(3)
        except InputError:  # past one of the limits
            return None, sheet.warnings
        return plan, sheet.warnings


def _is_too_large(proposal: Proposal) -> bool:
    arrangement, terms = proposal.arrangement, proposal.terms
    sizes = sorted(arrangement.partition(term).size for term in terms)
    rows = arrangement.rows_in(arrangement.factors)
    is_balanced = rows.min() == rows.max() and all(len(set(arrangement.rows_in(t).tolist())) == 1 for t in terms)
    is_complete = all(arrangement.filled(a, b) == 1 for a, b in pairwise(terms))
    return sum(sizes[:-1]) > MOST_LEVELS and not (is_balanced and is_complete and not proposal.covariates)


def _highest(proposal: Proposal, terms: Sequence[Factors]) -> list[Factors]:
    """The interactions of the highest order among these terms."""
    order = max(map(proposal.order, terms), default=1)
    return [term for term in terms if proposal.order(term) == order > 1]


def _confounded(proposal: Proposal, df: dict[Factors, int]) -> list[Factors]:
    """What to leave out next, so that every term has df: interactions first, then the last such factor."""
    terms = proposal.terms
    without_df = [term for term in terms if not df.get(term, 1)]
    if not without_df:
        return []
    interactions = _highest(proposal, without_df)
    if interactions:
        return interactions
    # A factor may lose its df to interactions that keep some of theirs.
    culprits = [term for term in terms if not any(lost < term for lost in without_df)]
    fixed = [term for term in without_df if term in proposal.fixed]
    return _highest(proposal, culprits) or (fixed or without_df)[-1:]
