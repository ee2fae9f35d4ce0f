"""A LaTeX document with booktabs tables. It compiles with pdflatex, and its tables can be copied out whole."""

import re
import unicodedata
from collections.abc import Iterator

from emscli.output.blocks import GLUE, Bullets, Cells, Drawing, Heading, PagePart, visible
from emscli.output.page import page
from emscli.output.text import encodable
from emscli.report import Report

_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\usepackage[margin=2cm]{geometry}
\usepackage{array,booktabs,longtable}
\setlength{\LTleft}{0pt}
\setlength{\LTpre}{\smallskipamount}
\begin{document}
\small"""
_SPECIAL = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`'"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "-": "-{}",
    GLUE: "~",
    "−": "$-$",
    "²": "$^2$",
    "ο": "o",
}
_SYMBOLS = """●bullet ○circ ≤le ≥ge ≠ne ≈approx ∞infty √surd ∑sum ∂partial ∆Delta ↔leftrightarrow ϕphi ϵepsilon
αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho ςvarsigma σsigma τtau
υupsilon φphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"""
_SPECIAL |= {word[0]: f"$\\{word[1:]}$" for word in _SYMBOLS.split()}
_SPECIAL |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX"))  # TeX has no other shape for these Greek capitals
_SPECIAL |= {sign: f"$^{{{plain}}}$" for sign, plain in zip("⁰⁴⁵⁶⁷⁸⁹⁺⁻′", [*"0456789+-", r"\prime"])}
_SPECIAL |= {sign: f"$_{plain}$" for sign, plain in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-")}
# What inputenc sets as it stands, beyond Latin-1 and the accented letters up to ž.
_KNOWN = "ŁłŒœĐđıŊŋĲĳȘșȚț€–—‘’‚“”„‹›†‡•…‰℃№™←↑→↓"
# Combining marks: first those above a letter, then those below.
_ABOVE = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv"))
_BELOW = dict(zip("\u0323\u0327\u0328\u0331", "dckb"))
_LIGATURE = re.compile("(?<=,)(?=,)|(?<=[–‘’])(?=[-‘’])|(?<=[!?])(?=‘)")
_SHORT = 40
_LINE = 105  # characters that fit across the page
_PADDING = 2.5  # characters' worth of blank around each column


def _accented(sign: str) -> str:
    """A Latin letter under TeX's accents, or nothing if it is not one. They cannot put two marks on one side."""
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    above, below = ([side[mark] for mark in marks if mark in side] for side in (_ABOVE, _BELOW))
    if not letter.isascii() or not letter.isalpha() or len(above[:1] + below[:1]) < len(marks):
        return ""
    for accent in above + below:
        letter = f"\\{accent}{{{letter}}}"
    return letter


def _character(sign: str) -> str:
    if sign in _SPECIAL:
        return _SPECIAL[sign]
    if sign <= "\xff" or sign in _KNOWN or (sign <= "ž" and unicodedata.decomposition(sign)[:1] == "0"):
        return sign
    # pdflatex stops at a character that it has no font for.
    return _accented(sign) or f"{{[}}U+{ord(sign):04X}{{]}}"


def _escape(text: str) -> str:
    """Two signs that the font would join into a third, as it does two commas, are kept apart."""
    return _LIGATURE.sub("{}", "".join(map(_character, unicodedata.normalize("NFC", visible(text)))))


def _table(grid: Cells) -> Iterator[str]:
    taken = sum(width for width, side in zip(grid.widths(len), grid.align) if side != "w") + _PADDING * len(grid.align)
    room = max(0.3, 0.95 - taken / _LINE)
    wrapped = rf">{{\raggedright\arraybackslash}}p{{{room:.2f}\linewidth}}"
    # A longtable may break across pages, but lines up its head only in a second run.
    long = len(grid.rows) > _SHORT
    kind, columns = "longtable" if long else "tabular", "".join(wrapped if side == "w" else side for side in grid.align)
    yield ("" if long else r"\medskip\noindent") + rf"\begin{{{kind}}}{{{columns}}}"
    if grid.header:
        yield from (r"\toprule", " & ".join(map(_escape, grid.header)) + r" \\", r"\midrule")
        if long:
            yield r"\endhead"
    for row in grid.rows:
        figures = (_escape(cell.replace("-", "−") if side == "r" else cell) for cell, side in zip(row, grid.align))
        yield "{}" + " & ".join(figures) + r" \\"
    if grid.header:
        yield r"\bottomrule"
    yield rf"\end{{{kind}}}\par"


def _typed(line: str) -> str:
    """A line with every blank kept. One that is too long for the page may break after a blank."""
    text = _escape(encodable(line, "ascii").replace(" ", GLUE))
    return text if len(line) <= _LINE else re.sub("(?<=[^~])~", r"~\\allowbreak{}", text)


def _block(block: PagePart) -> Iterator[str]:
    if isinstance(block, Heading):
        yield rf"\{'sub' * (block.level - 1)}section*{{{_escape(block.text)}}}"
    elif isinstance(block, Drawing):
        yield from (r"\begin{flushleft}\ttfamily", "\\\\\n".join(map(_typed, block.lines)), r"\end{flushleft}")
    elif isinstance(block, Bullets):
        yield from (r"\begin{itemize}", *(rf"\item {_escape(item)}" for item in block.items), r"\end{itemize}")
    else:
        for part in [block] if "w" in block.align else block.split(block.widths(len), _LINE):
            yield from _table(part)


def latex(report: Report) -> str:
    return "\n\n".join([_PREAMBLE, *("\n".join(_block(block)) for block in page(report)), "\\end{document}\n"])
