"""The formats for programs, with numbers at full precision: JSON, CSV and JUnit."""

import json
import re
from collections.abc import Iterable, Sequence
from functools import partial
from types import NoneType

from emscli import cores
from emscli.output.blocks import visible, visible_lines
from emscli.report import Report, Value

SCHEMA = 1
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+|/[0-9]+)?"
_SIGN_OR_NUMBERS = rf"[-+]|{_NUMBER}(?:[ ,]{_NUMBER})*"
_AT_ONCE = 5000  # rows


def json_text(report: Report) -> str:
    """One row to a line, so that two results can be compared with diff."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def listed(items: list[str], indent: str, brackets: str = "[]") -> str:
        inside = f",\n{indent}  ".join(items)
        return f"{brackets[0]}\n{indent}  {inside}\n{indent}{brackets[1]}" if items else brackets

    tables = [f"{encode(name)}: {listed(list(map(encode, t.rows)), '    ')}" for name, t in report.plain_tables.items()]
    fields = {"schema": encode(SCHEMA), "command": encode(report.command), "model": encode(report.model)}
    fields["tables"] = listed(tables, "  ", "{}")
    for name, texts in (("notes", report.notes), ("warnings", report.warnings), ("errors", report.errors)):
        fields[name] = listed(list(map(encode, texts)), "  ")
    if report.header:
        fields["header"] = encode({name.lower(): text for name, text in report.header.items()})
    return listed([f'"{name}": {value}' for name, value in fields.items()], "", "{}") + "\n"


def _cell(value: Value) -> str:
    """A value as a field of RFC 4180. A text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if value is None:
        return ""
    if not isinstance(value, str):
        return str(value).lower()
    text = visible_lines(value)
    if text.lstrip()[:1] in ("=", "+", "-", "@") and not re.fullmatch(_SIGN_OR_NUMBERS, text):
        text = "'" + text
    needs_quotes = "," in text or '"' in text or "\n" in text
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def _cells(values: Sequence[Value]) -> Iterable[str]:
    """A column's fields. Each different value is written once, unless types differ: 1, 1.0 and True are equal."""
    kinds = set(map(type, values)) - {NoneType}
    if len(kinds) > 1:
        return map(_cell, values)
    distinct = set(values)
    written = dict(zip(distinct, map(repr if kinds == {float} else _cell, distinct)))
    written[None] = ""
    return map(written.__getitem__, values)


def _lines(columns: Sequence[Sequence[Value]], rows: slice) -> str:
    fields = zip(*(_cells(column[rows]) for column in columns))
    return "".join([(",".join(row) or '""') + "\n" for row in fields])


def main_csv(report: Report) -> str:
    """The main table. It is absent only if every group has failed."""
    if report.main_table not in report.table_names:
        return ""
    table = report.plain_table(report.main_table)
    columns, height = [table.column(name) for name in table.columns], len(table.rows)
    jobs = [partial(_lines, columns, slice(start, start + _AT_ONCE)) for start in range(0, height, _AT_ONCE)]
    header = ",".join(map(_cell, table.columns)) + "\n"
    return header + "".join(cores.results_of(jobs, "Writing", is_long=height >= 4 * _AT_ONCE))


def junit(report: Report) -> str:
    """A test suite for each design, and a test case for each rule on each term."""
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    root = Element("testsuites", name="emscli check")
    for section in report.sections:
        name = visible(", ".join(section.key.values()) or report.model)
        suite = SubElement(root, "testsuite", name=name)
        for row in (row for table in section.tables for row in table.rows):
            case = SubElement(
                suite, "testcase", classname=f"{name}.{row['rule']}", name=visible(f"{row['rule']}: {row['source']}")
            )
            if not row["passed"]:
                SubElement(case, "failure", message=visible(str(row["detail"]))).text = visible(str(row["detail"]))
        if section.error:
            SubElement(
                SubElement(suite, "testcase", classname=name, name="read"), "error", message=visible(section.error)
            )
    for element in [root, *root]:
        for total, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            element.set(total, str(len(element.findall(f".//{tag}"))))
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"
