"""A Type 1 gauge study: repeated readings of one part, whose true value V is known.

With a tolerance T, and a study variation of k standard deviations s,

    bias = mean − V,      Cg = 0.2T / (ks),      Cgk = (0.1T − |bias|) / (ks/2).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emscli.command import Command
from emscli.data.observations import Observations
from emscli.distributions import t_critical, t_tails
from emscli.errors import InputError
from emscli.fitting.gauge import has_plain_readings, response_column, rows_needed_by
from emscli.fitting.settings import Settings
from emscli.fitting.study import Sample, Study
from emscli.fitting.yardsticks import Yardsticks
from emscli.formula.model import Model
from emscli.formula.names import spelled
from emscli.formula.values import number
from emscli.linear.design import Design
from emscli.linear.squares import SumsOfSquares
from emscli.options import Data
from emscli.report import Column, Panel, Report, Schema, Section, Series
from emscli.tables.columns import P, T
from emscli.tables.gauge_verdicts import Rating, index_verdict, type1_coarseness, verdicts_section
from emscli.tables.sections import data_facts, report_on
from emscli.words import confidence, count, quoted

TYPE1 = Schema(
    "type1",
    "Bias and repeatability",
    [
        Column("mean", scale="sd"),
        Column("sd", "SD"),
        Column("bias", scale="sd"),
        T,
        P,
        Column("cg", style=2),
        Column("cgk", style=2),
        Column("bias_lower", scale="sd", seam=True),
        Column("bias_upper", scale="sd"),
    ],
)
_SHARE = 0.2  # of the tolerance, that the gauge may take
_IDLE = ("nested", "pool", "ci", "keep_negative", "type")


@dataclass(frozen=True, kw_only=True)
class Type1Request:
    """The columns as typed. The part, and the `conditions` that each option names, should not vary."""

    response: str
    reference: float
    part: str | None
    conditions: Mapping[str, Sequence[str]]
    yardsticks: Yardsticks
    plot: bool


def type1_report(command: Command, data: Data, request: Type1Request, options: Mapping[str, Any]) -> Report:
    """Read the data, and study each group."""
    settings, request = Settings.of(options), replace(request, reference=number(request.reference, "--reference"))
    if settings.weight:
        raise InputError("The readings of a Type 1 study count alike. Leave out --weight.")
    study = Study(data, settings, [spelled(request.response)])
    response = response_column(study, request.response)
    part = study.column(request.part, "--part") if request.part else None
    conditions = [study.column(name, option) for option, names in request.conditions.items() for name in names]
    model = study.parse(f"{spelled(response)} = 1")
    factors = [part, *conditions] if part else conditions
    study.read([model], factors=factors, keep_rows=rows_needed_by(settings, plot=request.plot))

    def analyse(sample: Sample) -> Section:
        warnings = _one_part(sample.rows, part, conditions)
        return _type1_section(model, sample, request, settings) + Section(warnings=warnings)

    report = report_on(command, study, analyse)
    idle = [f"--{name.replace('_', '-')} does not apply to a Type 1 study." for name in _IDLE if name in settings.given]
    title = f"Type 1 gauge study: {response}"
    return replace(report, title=title, main_table=TYPE1.name, file_warnings=[*report.file_warnings, *idle])


def _one_part(rows: Observations, part: str | None, conditions: Sequence[str]) -> list[str]:
    """Refuse several parts, and warn of several operators."""
    levels = {name: len(factor.labels) for name, factor in rows.factors.items()}
    if part and levels[part] > 1:
        raise InputError(
            f"--reference is the true value of one part, but {quoted(part)} has {levels[part]} levels. "
            "Choose one with --where, or leave out --reference."
        )
    return [
        f"A Type 1 study takes the {count(levels[name], 'level')} of {quoted(name)} together. --by keeps them apart."
        for name in conditions
        if levels[name] > 1
    ]


def _type1_section(model: Model, sample: Sample, request: Type1Request, settings: Settings) -> Section:
    rows, yardsticks, alpha = sample.rows, request.yardsticks, settings.alpha
    if rows.size < 2:
        raise InputError("There is one reading, so repeatability is unknown. Measure the part 25 times or more.")
    df, mean = rows.size - 1, float(rows.mean())
    sd = math.sqrt(SumsOfSquares(Design(model, rows.collapse([]))).error_ss / df)
    bias, se = mean - request.reference, sd / math.sqrt(rows.size)
    row, verdicts, notes = {"mean": mean, "sd": sd, "bias": bias}, [], []
    if sd and yardsticks.tolerance:
        allowed, variation = _SHARE * yardsticks.tolerance, yardsticks.spread * sd
        row |= {"cg": allowed / variation, "cgk": (allowed / 2 - abs(bias)) / (variation / 2)}
        verdicts += [index_verdict("Cg", row["cg"]), index_verdict("Cgk", row["cgk"])]
    if sd:
        p, reach = float(t_tails(bias / se, df)), float(t_critical(alpha, df)) * se
        row |= {"t": bias / se, "p": p, "bias_lower": bias - reach, "bias_upper": bias + reach}
        verdicts.append(_bias_verdict(bias, p, alpha))
    if not yardsticks.tolerance:
        notes.append("Cg and Cgk need a tolerance. Give --tolerance, or both --lower and --upper.")
    readings = rows.values() if has_plain_readings(settings) else None
    facts = [*data_facts(model, sample), ("Reference", f"{request.reference:.12g}"), ("Limits", confidence(alpha))]
    own = Section(
        [TYPE1.table([row])],
        notes,
        facts=[*facts, *yardsticks.facts],
        panels=[_run_chart(sample, request)] if request.plot else [],
    )
    return verdicts_section(verdicts, type1_coarseness(sd, readings, yardsticks.tolerance)) + own


def _bias_verdict(bias: float, p: float, alpha: float) -> Rating:
    if p < alpha:
        return Rating("Bias", "significant", f"the gauge reads {abs(bias):.3g} too {'high' if bias > 0 else 'low'}")
    return Rating("Bias", "not significant", f"p = {p:.3g} is at least {alpha:g}")


def _run_chart(sample: Sample, request: Type1Request) -> Panel:
    """The readings in the order of the file, between lines a tenth of the tolerance either side of the reference."""
    readings, reference = sample.rows.values(), request.reference
    x = np.arange(1, len(readings) + 1)
    ends = [1, len(readings)]
    series = [
        Series("centre", ends, [reference] * 2, texts=["Reference"]),
        Series("profile", x.tolist(), readings.tolist()),
    ]
    if request.yardsticks.tolerance:
        reach = _SHARE / 2 * request.yardsticks.tolerance
        outside = np.abs(readings - reference) > reach * (1 + 1e-9)
        series.append(Series("limit", ends, [reference + reach] * 2, texts=["+0.1 T"]))
        series.append(Series("limit", ends, [reference - reach] * 2, texts=["−0.1 T"]))
        series.append(Series("flags", x[outside].tolist(), readings[outside].tolist()))
    return Panel("Run chart", "Reading", sample.response_name, series)
