"""A Word document: the whole report, with tables that are ruled as journals print them and fit A4 and Letter.

Every text is a plain run, so none can become a field or a link. Rules, widths and alignment are set on the tables
themselves and fonts in named styles, so a table keeps its shape when it is pasted, and can be restyled at once.
"""

from __future__ import annotations

import io
import math
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

from docx import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor

from emscli import limits
from emscli.output.blocks import Bullets, Cells, Drawing, Heading, PagePart, visible
from emscli.output.digest import messages, shown_sections
from emscli.output.page import section_blocks
from emscli.report import Report, Section

_FONT, _FIXED_FONT = "Times New Roman", "Courier New"
_PAGE, _MARGIN = (Mm(210), Mm(297)), Mm(22.5)  # A4, with the 6.5 inches of text that Letter has
_TALLEST_PICTURE = Mm(215)
# Widths are counted in digits, which at 10 points are 100 of Word's twentieths of a point.
_DIGIT, _LINE, _GAP = 100, 93, 2
# Where the font is missing, its stand-in may be this much wider. Columns allow for that if the line has room.
_STAND_IN = 1.3
_NARROW, _WIDE = frozenset(" \xa0.,:;'|!()[]-/fijlrtI"), frozenset("%@&mwMW")
# A figure may reach into its cell's left margin, so that a wide font does not break it.
_LEFT, _RIGHT = '<w:jc w:val="left"/>', f'<w:ind w:left="-{_GAP * _DIGIT // 2}"/><w:jc w:val="right"/>'
_TABLE_ROWS = 32_000  # Word's tables end at 32,767
_SHORT = 25  # rows that are kept on one page


def _width(text: str) -> int:
    """About how many digits a text is as wide as, and rather more than less."""
    width = 0.5
    for sign in text:
        if sign in _WIDE or unicodedata.east_asian_width(sign) in "WF":
            width += 2
        elif sign in _NARROW:
            width += 0.67
        elif sign.isdigit():
            width += 1
        else:
            width += 1.45 if sign.isupper() else 1.05
    return round(width + 0.5)


def _fitted(grid: Cells) -> Iterator[tuple[Cells, list[int]]]:
    """Tables that fit the line, with their widths. Text wraps in its column; figures go on in another table."""
    widths = grid.widths(_width)
    room = _LINE - _GAP * len(widths)
    if grid.align[-1] == "w":
        widths = [math.ceil(width * _STAND_IN) for width in widths]
        names = [min(width, room // len(widths)) if sum(widths) > room else width for width in widths[:-1]]
        yield grid, [*names, min(widths[-1], room - sum(names))]
        return
    if sum(widths) > room:
        share = _LINE // (grid.keys + 2)
        widths = [min(width, share if j < grid.keys else _LINE // 2 - _GAP) for j, width in enumerate(widths)]
    start = grid.keys
    for part in grid.split(widths, _LINE - _GAP):
        end = start + len(part.align) - grid.keys
        yield part, _eased([*widths[: grid.keys], *widths[start:end]])
        start = end


def _eased(widths: Sequence[int]) -> list[int]:
    """The widths with as much of the allowance for another font as the line has room for."""
    room = _LINE - _GAP * len(widths)
    eased = [math.ceil(width * _STAND_IN) for width in widths]
    return eased if sum(eased) <= room else [max(width, width * room // sum(widths)) for width in widths]


def _rule(side: str, eighths: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'


def _row(texts: Sequence[str], align: str, widths: Sequence[int], *, is_head: bool, keep: bool) -> str:
    border = f'<w:tcBorders>{_rule("bottom", 4)}</w:tcBorders><w:vAlign w:val="bottom"/>' if is_head else ""
    style = f'<w:pStyle w:val="{"TableHead" if is_head else "TableText"}"/>{"<w:keepNext/>" if keep else ""}'
    cells = (
        f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{border}</w:tcPr>'
        f"<w:p><w:pPr>{style}{_RIGHT if side == 'r' else _LEFT}</w:pPr>"
        f'<w:r><w:t xml:space="preserve">{escape(text, quote=False)}</w:t></w:r></w:p></w:tc>'
        for text, side, width in zip(texts, align, widths)
    )
    whole = "<w:cantSplit/>" if sum(map(len, texts)) < 1000 else ""  # a row that may fill a page must break
    return f"<w:tr {nsdecls('w')}><w:trPr>{whole}{'<w:tblHeader/>' if is_head else ''}</w:trPr>{''.join(cells)}</w:tr>"


def _table(grid: Cells, digits: Sequence[int]) -> Any:
    """The table's element. It is made from XML, since python-docx walks the whole table to find one cell."""
    widths = [(each + _GAP) * _DIGIT for each in digits]
    rules = f"<w:tblBorders>{_rule('top', 8)}{_rule('bottom', 8)}</w:tblBorders>" if grid.header else ""
    margins = "".join(f'<w:{side} w:w="{_GAP * _DIGIT // 2}" w:type="dxa"/>' for side in ("left", "right"))
    columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    table = parse_xml(
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>{rules}<w:tblLayout w:type="fixed"/>'
        f"<w:tblCellMar>{margins}</w:tblCellMar></w:tblPr><w:tblGrid>{columns}</w:tblGrid></w:tbl>"
    )
    if grid.header:
        table.append(parse_xml(_row(grid.header, grid.align, widths, is_head=True, keep=True)))
    kept = len(grid.rows) - 1 if len(grid.rows) <= _SHORT else 1
    for i, row in enumerate(grid.rows):
        table.append(parse_xml(_row(row, grid.align, widths, is_head=False, keep=i < kept)))
    return table


class _Writer:
    def __init__(self) -> None:
        self.document: Any = Document()
        self._end = self.document.element.body.sectPr  # all else goes before it
        self._cells = 0
        page = self.document.sections[0]
        page.page_width, page.page_height = _PAGE
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = _MARGIN
        self._styles = {
            "Normal": self._style("Normal", 11, after=6),
            "Heading 1": self._style("Heading 1", 14, bold=True, after=8),
            "Heading 2": self._style("Heading 2", 12.5, bold=True, before=20, after=6),
            "Heading 3": self._style("Heading 3", 11, bold=True, before=14, after=4),
            "List Bullet": self._style("List Bullet", 10, after=3),
            "Table Text": self._style("Table Text", 10, before=1, after=1),
            "Table Head": self._style("Table Head", 10, bold=True, before=2, after=2),
            "Table Gap": self._style("Table Gap", 8),
            "Diagram": self._style("Diagram", 9, font=_FIXED_FONT),
            "Figure": self._style("Figure", 10, before=14),
        }

    def _style(
        self, name: str, size: float, *, font: str = _FONT, bold: bool = False, before: int = 0, after: int = 0
    ) -> str:
        """Set a style, and give its id."""
        styles = self.document.styles
        style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.element.get_or_add_rPr().clear()  # the template's theme would outrank the font
        style.font.name, style.font.size, style.font.bold = font, Pt(size), bold
        style.font.color.rgb = RGBColor(0, 0, 0)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
        return str(style.style_id)

    def _paragraph(self, text: str, style: str) -> None:
        self._end.addprevious(
            parse_xml(
                f'<w:p {nsdecls("w")}><w:pPr><w:pStyle w:val="{self._styles[style]}"/></w:pPr>'
                f'<w:r><w:t xml:space="preserve">{escape(visible(text), quote=False)}</w:t></w:r></w:p>'
            )
        )

    def add(self, block: PagePart) -> None:
        match block:
            case Heading(text, level):
                self._paragraph(text, f"Heading {level}")
            case Drawing(lines):
                for line in lines:
                    self._paragraph(line, "Diagram")
            case Bullets(items):
                for item in items:
                    self._paragraph(item, "List Bullet")
            case Cells(_, rows) if rows:
                self._cells += len(rows) * len(block.align)
                cure = "Choose tables with --table, or write .xlsx."
                limits.require(self._cells, limits.WORD_CELLS, "The Word document would hold {} cells or more", cure)
                self._tables(block.mapped(visible))

    def _tables(self, grid: Cells) -> None:
        for part, widths in _fitted(grid):
            for start in range(0, len(part.rows), _TABLE_ROWS):
                self._part_from_table()
                self._end.addprevious(_table(part._replace(rows=part.rows[start : start + _TABLE_ROWS]), widths))

    def _part_from_table(self) -> None:
        """Word joins two tables that touch, and lets no document end with one."""
        if self._end.getprevious().tag == qn("w:tbl"):
            self._paragraph("", "Table Gap")

    def add_picture(self, section: Section) -> None:
        from emscli.output.plots import draw

        run = self.document.add_paragraph(style="Figure").add_run()
        picture = run.add_picture(io.BytesIO(draw(section, "png", for_paper=True)))
        scale = min((_PAGE[0] - 2 * _MARGIN) / picture.width, _TALLEST_PICTURE / picture.height)
        picture.width, picture.height = int(scale * picture.width), int(scale * picture.height)
        description = visible("; ".join(panel.title for panel in section.panels))
        run.element.xpath(".//wp:docPr")[0].set("descr", description)

    def finish(self, title: str) -> bytes:
        """The file, without the template's author and preview, and without the time of writing."""
        self._part_from_table()
        properties, package = self.document.core_properties, self.document.part.package
        properties.title, properties.author, properties.comments = visible(title)[:255], "", ""
        for key in [key for key, link in package.rels.items() if link.reltype.endswith("/thumbnail")]:
            del package.rels[key]
        for mode in self.document.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']"):
            mode.set(qn("w:val"), "15")  # else Word opens it in "Compatibility Mode"
        dated, undated = io.BytesIO(), io.BytesIO()
        self.document.save(dated)
        with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as target:
            for name in source.namelist():
                target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
        return undated.getvalue()


def document(report: Report) -> bytes:
    """Each analysis is followed by its picture, if it has one. Warnings come first, since they bear on all."""
    writer = _Writer()
    writer.add(Heading(report.title, 1))
    writer.add(Bullets([f"Warning: {warning}" for warning in messages(report, "warnings")]))
    for section in shown_sections(report, pictures=True):
        for block in section_blocks(section):
            writer.add(block)
        if section.panels:
            writer.add_picture(section)
    return writer.finish(report.title)
