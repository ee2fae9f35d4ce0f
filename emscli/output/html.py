"""One self-contained HTML page: no script, and nothing loaded from elsewhere."""

import base64
from collections.abc import Sequence
from html import escape

from emscli.output.blocks import Bullets, Drawing, Heading, PagePart, visible
from emscli.output.digest import messages, shown_sections
from emscli.output.page import section_blocks
from emscli.report import Report, Section

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
{body}
</body>
</html>
"""
_STYLE = """
:root { color-scheme: light dark; --rule: #8886; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.45rem; } h2 { font-size: 1.2rem; margin-top: 2.5rem; border-bottom: 1px solid var(--rule); }
h3 { font-size: 1rem; margin: 1.6rem 0 .3rem; }
.scroll { overflow-x: auto; margin-bottom: .5rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .7rem; text-align: left; vertical-align: top; white-space: nowrap; }
thead th { border-bottom: 1.5px solid; } thead + tbody tr:nth-child(even) { background: #8881; }
.r { text-align: right; } .w { white-space: normal; }
pre { line-height: 1.15; } img { max-width: 100%; margin-top: 1.5rem; background: white; }
"""
_NOTEBOOK_STYLE = """
.emscli h1 { font-size: 1.3em; } .emscli h2 { font-size: 1.15em; } .emscli h3 { font-size: 1em; }
.emscli .scroll { overflow-x: auto; } .emscli table { margin-left: 0; }
.emscli .l, .emscli .w { text-align: left !important; } .emscli .r { text-align: right !important; }
"""


def _text(text: str) -> str:
    return escape(visible(text))


def _row(cells: Sequence[str], align: str, tag: str) -> str:
    return (
        "<tr>" + "".join(f'<{tag} class="{side}">{_text(cell)}</{tag}>' for cell, side in zip(cells, align)) + "</tr>"
    )


def _block(block: PagePart) -> str:
    if isinstance(block, Heading):
        return f"<h{block.level}>{_text(block.text)}</h{block.level}>"
    if isinstance(block, Drawing):
        return "<pre>" + "\n".join(map(_text, block.lines)) + "</pre>"
    if isinstance(block, Bullets):
        return "<ul>\n" + "".join(f"<li>{_text(item)}</li>\n" for item in block.items) + "</ul>"
    head = f"<thead>{_row(block.header, block.align, 'th')}</thead>" if block.header else ""
    body = "\n".join(_row(row, block.align, "td") for row in block.rows)
    return f'<div class="scroll"><table>{head}<tbody>\n{body}\n</tbody></table></div>'


def _picture(section: Section) -> str:
    from emscli.output.plots import draw

    titles = _text("; ".join(panel.title for panel in section.panels))
    return f'<img alt="{titles}" src="data:image/png;base64,{base64.b64encode(draw(section, "png")).decode()}">'


def _body(report: Report) -> str:
    blocks = [_block(Heading(report.title, 1))]
    for section in shown_sections(report, pictures=True):
        blocks += map(_block, section_blocks(section))
        if section.panels:
            blocks.append(_picture(section))
    if warnings := messages(report, "warnings"):
        blocks += [_block(Heading("Warnings")), _block(Bullets(warnings))]
    return "\n".join(blocks)


def html(report: Report) -> str:
    """The whole page."""
    return _PAGE.format(title=_text(report.title), style=_STYLE, body=_body(report))


def fragment(report: Report) -> str:
    """The report for a notebook's cell. Its styles reach nothing outside it, and no dollar sign starts a formula."""
    return f'<div class="emscli tex2jax_ignore mathjax_ignore"><style>{_NOTEBOOK_STYLE}</style>\n{_body(report)}</div>'
