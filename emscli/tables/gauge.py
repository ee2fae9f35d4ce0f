"""The section of `gauge`: variance components, regrouped as a measurement system's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from emscli.fitting.components import TOTAL, evaluate
from emscli.fitting.gauge import GaugeColumns, gauge_squares, has_plain_readings
from emscli.fitting.study import Sample
from emscli.fitting.yardsticks import Yardsticks
from emscli.formula.linear import Combination
from emscli.formula.model import Model
from emscli.formula.terms import ERROR
from emscli.inference.components import Interval
from emscli.linear.design import Design
from emscli.report import Column, Schema, Section, Table
from emscli.tables.columns import SD
from emscli.tables.components import Relative, combinations_table, components_table, root
from emscli.tables.gauge_charts import charts_of, charts_section, gauge_panels
from emscli.tables.gauge_verdicts import Rating, categories_verdict, coarseness, percent_verdict, verdicts_section
from emscli.tables.lines import anova_table, denominator_notes
from emscli.tables.sections import data_facts
from emscli.tables.varcomp import Estimator

CAPABILITY = Schema(
    "capability",
    "Capability",
    [
        "source",
        "variance",
        SD,
        Column("percent_contribution", "% variance", 2),
        Column("percent_study", "% study", 2),
        Column("percent_tolerance", "% tolerance", 2),
        Column("study_variation", "Study var", seam=True),
        Column("sd_lower", "SD lower"),
        Column("sd_upper", "SD upper"),
    ],
)
_CATEGORIES = 1.41  # √2, as the AIAG's manual rounds it


@dataclass(frozen=True, kw_only=True)
class GaugeRequest:
    """A study of several parts. `pool` is the p above which an interaction is pooled."""

    columns: GaugeColumns
    estimator: Estimator
    yardsticks: Yardsticks
    pool: float | None
    plot: bool


def gauge_section(model: Model, sample: Sample, request: GaugeRequest) -> Section:
    """`sample` holds single readings, unless they are summaries or have weights."""
    columns, estimator, yardsticks = request.columns, request.estimator, request.yardsticks
    ss_type, mean = estimator.settings.types[-1], float(sample.rows.mean())
    squares, notes = gauge_squares(model, sample.rows, columns, ss_type, request.pool)
    components, by_method = estimator.estimate(squares, sample)
    combinations = _combinations(squares.model, columns.part)
    found = evaluate(combinations, components)
    capability = _capability(found, yardsticks.spread, yardsticks.width(mean))
    shown = {name: interval for name, interval in found.items() if name not in ("Repeatability", "Part")}
    shown |= _indices(found, yardsticks.spread, yardsticks.width(mean))
    ratios = {name for name in shown if name not in combinations or combinations[name].over is not None}
    lines = squares.table(ss_type)
    tables = [anova_table([lines]), components_table(squares.model, components, Relative(mean)), capability]
    tables.append(combinations_table(shown, ratios, Relative(mean)))

    design, charts, readings = Design(model, sample.rows), None, None
    if has_plain_readings(estimator.settings):
        charts, readings = charts_of(design, columns), sample.rows.values()
        by_charts = charts_section(charts, design, columns) if charts else Section()
    else:
        by_charts = Section(notes=["There are no control charts: they need single readings of equal weight."])
    too_coarse = coarseness(squares.error_ss, readings, yardsticks.tolerance, charts)
    own = Section(
        tables,
        [*notes, *denominator_notes(lines)],
        warnings=yardsticks.warnings(mean),
        facts=data_facts(model, sample),
        panels=gauge_panels(design, columns, capability, charts) if request.plot else [],
    )
    verdicts = verdicts_section(_verdicts(shown), too_coarse)
    return verdicts + own + by_method + by_charts + Section(facts=yardsticks.facts)


def _verdicts(indices: Mapping[str, Interval]) -> Iterator[Rating | None]:
    yield percent_verdict("% study variation", 100 * root(indices["Gauge/Total"].estimate))
    if "Precision/Tolerance" in indices:
        yield percent_verdict("% tolerance", 100 * indices["Precision/Tolerance"].estimate)
    yield categories_verdict(indices["Distinct categories"].estimate)


def _combinations(model: Model, part: str) -> dict[str, Combination[str]]:
    parts = {term.name: 1.0 for term in model.terms if term.crossed == (part,)}
    operators = {term.name: 1.0 for term in model.terms if term.name not in parts}
    system = operators | {ERROR.name: 1.0}
    total = parts | system
    combinations = {
        TOTAL: Combination(total),
        "Repeatability": Combination({ERROR.name: 1.0}),
        "Reproducibility": Combination(operators),
        "Gauge": Combination(system),
        "Part": Combination(parts),
        "Gauge/Part": Combination(system, over=parts),
        "Part/Gauge": Combination(parts, over=system),
        "Gauge/Total": Combination(system, over=total),
        "Part/Total": Combination(parts, over=total),
    }
    return {name: each for name, each in combinations.items() if each.weights}


def _capability(sums: Mapping[str, Interval], spread: float, tolerance: float | None) -> Table:
    total, rows = sums[TOTAL].estimate, []
    for source in ("Repeatability", "Reproducibility", "Gauge", "Part", TOTAL):
        variance = sums.get(source, Interval(math.nan))
        sd = root(variance.estimate)
        row = {"source": source, "variance": variance.estimate, "sd": sd, "study_variation": spread * sd}
        row |= {"sd_lower": root(variance.lower), "sd_upper": root(variance.upper)}
        if total > 0:
            row |= {"percent_contribution": 100 * variance.estimate / total, "percent_study": 100 * sd / root(total)}
        if tolerance:
            row["percent_tolerance"] = 100 * spread * sd / tolerance
        rows.append(row)
    return CAPABILITY.table(rows)


def _indices(sums: Mapping[str, Interval], spread: float, tolerance: float | None) -> dict[str, Interval]:
    """Each is a rising function of one sum or ratio, so its limits follow from that one's."""

    def categories(ratio: float) -> float:
        size = _CATEGORIES * math.sqrt(max(ratio, 0))
        return max(1, math.floor(size)) if size < 1e9 else size  # a vast limit is no count to spell out

    ratio, gauge = sums["Part/Gauge"], sums["Gauge"]
    indices = {
        "Distinct categories": Interval(
            categories(ratio.estimate), lower=categories(ratio.lower), upper=categories(ratio.upper)
        )
    }
    if tolerance:

        def share(variance: float) -> float:
            return spread * root(variance) / tolerance

        indices["Precision/Tolerance"] = Interval(
            share(gauge.estimate), lower=share(gauge.lower), upper=share(gauge.upper)
        )
    return indices
