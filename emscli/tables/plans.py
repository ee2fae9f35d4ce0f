"""A report on a design, from a layout file or from counts, headed by what the design is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from emscli.command import Command
from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.linear.expectations import AnovaTable
from emscli.options import Data
from emscli.planning.counts import Counts
from emscli.planning.plans import Plan, plan_of_counts, plan_of_rows
from emscli.report import Fact, Report, Section
from emscli.tables.lines import denominator_notes, mixed_model_fact, notes_by_type
from emscli.words import listing, plural


def report_on_plan(
    command: Command,
    data: Data | None,
    model: str | None,
    *,
    counts: Counts,
    settings: Settings,
    analyse: Callable[[Plan], Section],
    seeks_units: bool = False,
) -> Report:
    """Analyse a design. If `model` is None, `data` holds the model and `counts` give the design.

    With `seeks_units`, the columns of a file that the model does not use are searched for false replication.
    """
    layout_file, text = (None, data) if model is None else (data, model)
    if not isinstance(text, str):
        raise InputError('The model is missing. Give it as a string, such as "A|B".')

    def headed(plan: Plan, facts: list[Fact], notes: Sequence[str] = ()) -> Section:
        section = analyse(plan)
        if plan.model.random_terms:
            facts.append(mixed_model_fact(plan.restricted))
        return replace(section, facts=[*facts, *section.facts], notes=[*notes, *section.notes])

    if layout_file is None:
        plan = plan_of_counts(text, counts, settings)
        return Report.of(command, [text], [headed(plan, _count_facts(plan, counts), plan.model.notes)])
    if counts.levels or counts.reps is not None:
        raise InputError("--levels and --reps stand in for DATA. Give a layout file or the counts, not both.")
    # Counts alone need no arrays, so these load only now.
    from emscli.fitting.study import Sample, Study
    from emscli.planning.replication import faults_by_term
    from emscli.tables.sections import data_facts, report_on

    study = Study(layout_file, settings, [text])
    parsed = study.parse(text, needs_response=False)
    study.read([parsed], thorough=seeks_units)

    def from_file(sample: Sample) -> Section:
        plan = plan_of_rows(parsed, sample.rows, restricted=settings.restricted)
        if seeks_units:
            plan = replace(plan, false_replication=faults_by_term(study, sample.key))
        return headed(plan, data_facts(plan.model, sample))

    return report_on(command, study, from_file)


def _count_facts(plan: Plan, counts: Counts) -> list[Fact]:
    model, facts = plan.model, []
    for factor in model.factors:
        levels, outer = plan.counts[factor], [other for other in model.factors if other in model.ancestors[factor]]
        role = "random" if factor in model.random_factors else "fixed"
        within = f" in each {listing(outer)}" if outer else ""
        more = " or more" if factor == plan.open_count else ""
        facts.append((factor, f"{role}, {levels} {plural('level', levels)}{within}{more}"))
    replicates = f"{plan.counts['']} in each cell"
    if plan.layout and not plan.letters and not counts.solved:
        replicates += f", {plan.layout.observations:,} observations in all"
    return [*facts, ("Replicates", replicates)]


def plan_notes(plan: Plan, lines: Sequence[AnovaTable]) -> list[str]:
    """The notes on a design and its denominators."""
    if plan.squares is None:
        return notes_by_type(lines, _no_df_notes, denominator_notes)
    from emscli.fitting.model_notes import meaning_notes
    from emscli.planning.layout_notes import layout_notes, no_df_notes

    design = plan.squares.design
    on_tests = notes_by_type(lines, lambda table: no_df_notes(design, table), denominator_notes)
    return [*meaning_notes(design, lines), *layout_notes(design), *on_tests]


def _no_df_notes(table: AnovaTable) -> list[str]:
    if lost := [term for term in table.terms if not table.sources[term].df]:
        return [f"{listing(lost)} has no df: a factor has one level, or another term spans it."]
    return []
