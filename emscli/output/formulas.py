"""Tables that read best as formulas: expectations, denominators and estimable functions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from emscli.output.blocks import GLUE, Cells, Heading, PagePart, pairs
from emscli.output.figures import short
from emscli.report import Row, Table, Value
from emscli.words import ROMAN

_SHARED_WIDTH = 30
_LONGEST_UNBROKEN = 50


def grouped(rows: Iterable[Row], column: str) -> dict[Value, list[Row]]:
    """The rows by their value in a column, in order of appearance."""
    groups: dict[Value, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.get(column), []).append(row)
    return groups


def of_type(title: str, ss_type: Value) -> str:
    return f"{title}, Type {ROMAN[ss_type]}" if isinstance(ss_type, int) else title


def signed_sum(parts: Iterable[tuple[Value, str]]) -> str:
    """Coefficients times names; a constant has no name. A line may break only before a sign."""
    texts = []
    for coefficient, name in parts:
        number = short(coefficient) if isinstance(coefficient, float) else str(coefficient)
        sign, size = ("−", number[1:]) if number.startswith("-") else ("+", number)
        texts.append(f"{sign} {name}" if size == "1" and name else f"{sign} {size} {name}".rstrip())
    if not texts:
        return "0"
    sign, _, first = texts[0].partition(" ")
    texts[0] = first if sign == "+" else sign + first
    return " ".join(text if len(text.encode()) > _LONGEST_UNBROKEN else text.replace(" ", GLUE) for text in texts)


def _expectation(rows: Sequence[Row]) -> str:
    symbolic = isinstance(rows[0]["coefficient"], str)
    variances = [row for row in rows if row["kind"] == "variance"]
    fixed = [row for row in rows if row["kind"] == "fixed"]
    if symbolic:
        parts = [(r["coefficient"], "σ²" if r["component"] == "Error" else f"σ²({r['component']})") for r in variances]
        return signed_sum([*parts, *((row["coefficient"], f"Q({row['component']})") for row in fixed)])
    quadratic = [(1, f"Q({', '.join(str(row['component']) for row in fixed)})")] if fixed else []
    return signed_sum([*((row["coefficient"], f"Var({row['component']})") for row in variances), *quadratic])


def ems_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    for ss_type, rows in grouped(table.rows, "type").items():
        yield Heading(of_type(table.schema.title, ss_type))
        yield pairs([(str(source), _expectation(own)) for source, own in grouped(rows, "source").items()])


def denominator_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    lines = {(row["type"], row["source"]): row for row in others["anova"].rows} if "anova" in others else {}
    for ss_type, rows in grouped(table.rows, "type").items():
        tested: dict[str, list[str]] = {}
        for source, own in grouped(rows, "source").items():
            tested.setdefault(_denominator(own, lines.get((ss_type, source), {})), []).append(str(source))
        yield Heading(of_type(table.schema.title, ss_type))
        yield pairs([pair for text, sources in tested.items() for pair in _sharing(sources, text)])


def _denominator(parts: Sequence[Row], line: Row) -> str:
    """The mean squares of a denominator, with its value and df from its line of the analysis of variance."""
    text = signed_sum((row["weight"], f"MS({row['mean_square']})") for row in parts)
    value, df = line.get("error_ms"), line.get("error_df")
    if isinstance(value, float):
        text += f" ={GLUE}{short(value, 5)}"
    if df is not None:
        text += f" on{GLUE}{short(df) if isinstance(df, float) else df}{GLUE}df"
    return f"{text}, approximate" if line.get("exact") is False else text


def _sharing(sources: Sequence[str], text: str) -> list[tuple[str, str]]:
    """Terms with one denominator share a line, for as long as their names are short."""
    names = [sources[0]]
    for source in sources[1:]:
        if len(names[-1]) + len(source) < _SHARED_WIDTH:
            names[-1] += f", {source}"
        else:
            names.append(source)
    return [(name, text) for name in names]


def _coefficient(row: Row) -> Value:
    """The fraction, unless it is too long to take in."""
    fraction, value = row["fraction"], row["coefficient"]
    if isinstance(fraction, str) and len(fraction) <= 12:
        return fraction
    return short(value, 6) if isinstance(value, float) else value


def estimable_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """R-101's layout: beside each parameter, its coefficient in terms of the free symbols."""
    for ss_type, rows in grouped(table.rows, "type").items():
        for source, own in grouped(rows, "source").items():
            general = ss_type == "general"
            yield Heading(table.schema.title if general else of_type(f"Functions of {source}", ss_type))
            formulas = [
                (str(parameter), signed_sum((_coefficient(row), str(row["symbol"])) for row in terms))
                for parameter, terms in grouped(own, "parameter").items()
            ]
            yield Cells(("Parameter", "Coefficient" if general else "Coefficient (0 where not listed)"), formulas, "lw")


def cell_mean_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    for ss_type, rows in grouped(table.rows, "type").items():
        for source, own in grouped(rows, "source").items():
            yield Heading(of_type(f"Hypothesis of {source} in cell means", ss_type))
            by_symbol = sorted(grouped(own, "symbol").items(), key=lambda item: int(str(item[0])[1:]))
            equations = (
                (symbol, signed_sum((_coefficient(r), f"μ({r['cell']})") for r in cells)) for symbol, cells in by_symbol
            )
            yield pairs([(str(symbol), f"{left}{GLUE}={GLUE}0") for symbol, left in equations])
