"""A report from a study: one section for each group and response, headed by what was analysed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from emscli import cores, progress
from emscli.command import Command
from emscli.data.bundles import Bundle, alike_together
from emscli.data.levels import level_values
from emscli.data.observations import Observations
from emscli.errors import EmscliError
from emscli.fitting.specification import Fitted
from emscli.fitting.study import Sample, Study
from emscli.formula.model import Model
from emscli.linear.fit import Fit
from emscli.report import Batch, Fact, Panel, Report, Section, Sections, Table
from emscli.words import count, listing

_LISTED_LEVELS = 12


def report_on(
    command: Command,
    study: Study,
    analyse: Callable[[Sample], Section],
    *,
    at_once: Callable[[Sample], Batch] | None = None,
    jointly: Callable[[Sample], Section] | None = None,
    fdr: bool = False,
) -> Report:
    """Analyse each group and response of a study that has been read.

    Args:
        command: The command that is being run.
        study: The data and the models.
        analyse: What gives the section of one group and response.
        at_once: What gives the same sections for a matrix of responses on one design, if anything does.
        jointly: What gives the one section of a group's responses together, if the study was read for that.
        fdr: Whether the tests of terms get their q across the analyses.

    Returns:
        The report. Among several analyses, one that fails does not stop the others: its section holds the error.
    """
    jobs = list[Callable[[], Batch]]()
    run = partial(_batch, study, is_alone=study.analyses == 1)
    for bundle in alike_together(study.bundles) if at_once else study.bundles:
        if bundle.joint and jointly:
            jobs.append(partial(run, bundle, None, jointly))
        elif at_once and _is_matrix(bundle):
            jobs.append(partial(run, bundle, None, at_once))
        else:
            jobs += [partial(run, bundle, column, analyse) for column in range(len(bundle.places))]
    batches = cores.results_of(jobs, progress.BATCH)
    report = _report(command, study, sorted(batches, key=lambda batch: batch.places[0]))
    if fdr:
        from emscli.tables.discoveries import with_q_values

        return with_q_values(report)
    return report


def _is_matrix(bundle: Bundle) -> bool:
    """Whether there are several responses, all on a logarithmic scale of one base or all not."""
    return len(bundle.places) > 1 and len({each.log_base for each in bundle.responses if each}) == 1


def _batch(
    study: Study, bundle: Bundle, column: int | None, analyse: Callable[[Sample], Section | Batch], *, is_alone: bool
) -> Batch:
    """The analysis of one response of a bundle, or of all. If the only analysis fails, the command fails with it."""
    columns = range(len(bundle.places)) if column is None else [column]
    warnings = {number: bundle.warnings[each] for number, each in enumerate(columns) if each in bundle.warnings}
    try:
        sample = study.sample(bundle, column)
        found = analyse(sample)
        batch = found if isinstance(found, Batch) else Batch(found)
        shared, own = _headed(batch.shared, study, sample.rows), dict(batch.own)
    except EmscliError as error:
        if is_alone and not bundle.keys[0]:
            raise type(error)("\n".join([str(error), *warnings.get(0, ())])) from None
        shared, own = Section(error=str(error), status=error.status), {}
    if len(columns) == 1:
        shared = replace(shared, warnings=[*warnings.get(0, ()), *shared.warnings])
    else:
        own |= {number: Section(warnings=texts) + own.get(number, Section()) for number, texts in warnings.items()}
    return Batch(shared, own, [bundle.keys[each] for each in columns], [bundle.places[each] for each in columns])


def _report(command: Command, study: Study, batches: Sequence[Batch]) -> Report:
    idle = study.settings.idle_options(command.name, study.models)
    warnings = [*study.sheet.warnings, *(f"{option} does not apply: {reason}." for option, reason in idle)]
    if command.tests_terms and study.subsamples.columns:
        from emscli.planning.replication import replication_warnings

        warnings += replication_warnings(study)
    report = Report.of(command, [model.text for model in study.models], Sections(batches))
    return replace(report, file_warnings=warnings, inputs=study.inputs, header=study.header)


def _headed(section: Section, study: Study, rows: Observations) -> Section:
    """The section, with what must be said of the options and of the models as typed."""
    notes = [note for model in study.models for note in (*_slope_notes(model, rows), *model.notes)]
    facts = [*section.facts[:1], *study.header.items(), *section.facts[1:]]
    return replace(section, facts=facts, notes=[*dict.fromkeys(notes), *section.notes])


def _slope_notes(model: Model, rows: Observations) -> Iterator[str]:
    """R takes a column of numbers as a slope, where emscli's default is a factor."""
    undeclared = [name for name in model.factors if name in model.undeclared] if model.in_r else []
    numeric = [name for name in undeclared if len(level_values(rows.factors[name].labels) or ()) > 2]
    if numeric:
        taken = "is taken as a factor" if len(numeric) == 1 else "are taken as factors"
        yield (
            f"{listing(numeric)} {taken}, where R would fit a slope to a column of numbers. "
            f"For a slope give --covariate {numeric[0]}; to confirm the factor write factor({numeric[0]})."
        )


def data_facts(model: Model, sample: Sample) -> list[Fact]:
    """The rows used, and each variable with its role and levels."""
    rows = sample.rows
    used = f"{rows.size:,} used of {sample.rows_read:,} read"
    if rows.size > sample.rows_read:
        used = f"{sample.rows_read:,} cells, of {count(rows.size, 'observation')}"
    facts = [("Rows", used)]
    for name in model.factors:
        labels, outer = rows.factors[name].labels, [other for other in model.factors if other in model.ancestors[name]]
        role = "random" if name in model.random_factors else "fixed"
        within = f", within {listing(outer)}" if outer else ""
        shown = labels if len(labels) <= _LISTED_LEVELS else [*labels[:4], "...", labels[-1]]
        facts.append((name, f"{role}{within}, {count(len(labels), 'level')}: {', '.join(shown)}"))
    for name, covariate in model.covariates.items():
        if covariate.function != "poly":
            facts.append((name, f"covariate, mean {rows.covariate_mean(name):.6g}"))
        elif covariate.arguments[1].constant == 1:
            facts.append((name.removesuffix("1"), "covariate, in orthogonal polynomials"))
    return facts


def fit_section(
    fitted: Fitted[Fit],
    sample: Sample,
    tables: Sequence[Table],
    *,
    facts: Sequence[Fact] = (),
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    panels: Sequence[Panel] = (),
) -> Section:
    """A section that follows from a fit, and opens with what must be said of that."""
    return Section(
        tables,
        facts=[*data_facts(fitted.model, sample), *fitted.facts, *facts],
        notes=[*fitted.notes, *notes],
        warnings=[*fitted.warnings, *warnings],
        panels=panels,
    )
