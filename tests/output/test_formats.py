"""Every format keeps users' text as text, and the terminal's fits its width."""

import csv
import io
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from studies import grid, respond, rows, sample

import emscli
from emscli.output.figures import measures
from emscli.output.formats import render
from emscli.output.text import Terminal, cells

HOSTILE = [
    "[red]x[/red]",
    "\x1b[31mred",
    "<script>a</script>",
    "=1+1",
    "@cmd",
    r"\input{x} 5% $_&#^~",
    "a|b*",
    "-2",
    "日本",
]


def hostile(**options):
    frame = respond(np.random.default_rng(0), grid(A=9, rep=2)).assign(A=lambda d: np.array(HOSTILE)[d.A - 1])
    return emscli.means(
        frame.rename(columns={"A": "<b>$a_"}), "y = `<b>$a_`", term="`<b>$a_`", pairs=True, order="data", **options
    )


def titled(title):
    return emscli.Report("anova", "", [], "anova", title=title)


@pytest.mark.parametrize("form", ["text", "csv", "json", "markdown", "latex", "html"])
def test_no_format_lets_an_escape_through(form):
    assert "\x1b" not in render(hostile(), form)


def test_text_shows_markup_as_typed():
    assert "[red]x[/red]" in render(hostile(), "text")


def test_json_keeps_full_precision_and_the_text():
    report = hostile()
    document = json.loads(render(report, "json"))
    assert (document["schema"], document["command"], document["model"]) == (1, "means", "y = `<b>$a_`")
    assert (
        document["tables"]["means"] == rows(report, "means") and [r["level"] for r in rows(report, "means")] == HOSTILE
    )


def test_csv_holds_no_formula_and_negative_numbers_stay_numbers():
    found = list(csv.DictReader(io.StringIO(render(hostile(), "csv"))))
    assert [found[k]["level"] for k in (3, 4, 7)] == ["'=1+1", "'@cmd", "-2"]
    assert [float(r["lower"]) for r in found] == [r["lower"] for r in rows(hostile(), "means")]
    assert ",-1.0,-1\n" in render(emscli.estimable(sample("bread"), "flour"), "csv")


def test_html_is_self_contained_and_has_no_users_tag():
    class Tags(HTMLParser):
        def handle_starttag(self, tag, attributes):
            seen.setdefault(tag, dict(attributes))

    seen = {}
    Tags().feed(render(hostile(plot=True), "html"))
    assert not {"script", "b", "link"} & set(seen) and seen["img"]["src"].startswith("data:image/png")


def test_markdown_rows_keep_their_columns():
    lines = [
        line for line in render(hostile(), "markdown").split("### Least")[1].split("###")[0].splitlines() if "|" in line
    ]
    assert {len(re.split(r"(?<!\\)\|", line)) for line in lines} == {8} and "<" not in "".join(lines)


def test_latex_escapes_what_it_would_run():
    text = render(hostile(), "latex")
    assert r"\textbackslash{}input\{x\} 5\% \$\_\&\#" in text and r"\toprule" in text and "日" not in text


@pytest.mark.parametrize(
    ("label", "spelt"),
    [
        ("ΣΩΑ", r"$\Sigma$$\Omega$A"),
        ("Constanța", "Constanța"),
        ("Vie\u0323\u0302t", r"Vi\d{\^{e}}t"),
        ("NO₃⁻", "NO$_3$$^{-}$"),
        ("1,,,2", "1,{},{},2"),
        ("ế", "{[}U+1EBF{]}"),
    ],
)
def test_latex_sets_the_letters_that_it_has(label, spelt):
    assert spelt in render(titled(label), "latex")


def pdflatex(report, folder):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    (folder / "report.tex").write_text(render(report, "latex"), encoding="utf-8")
    return subprocess.run(
        ["pdflatex", "-halt-on-error", "report.tex"], cwd=folder, capture_output=True, stdin=subprocess.DEVNULL
    )


@pytest.mark.parametrize(
    "report",
    [
        hostile,
        lambda: titled(" ".join(map(chr, [*range(0xA1, 0x400), *range(0x1E00, 0x2300)]))),
        lambda: emscli.anova(sample("machines"), "score = machine|person", random="person", effect_sizes=True),
        lambda: emscli.ems("A|B", levels="A=a,B=b", reps="n", random="B", worksheet=True),
    ],
)
def test_latex_compiles(report, tmp_path):
    done = pdflatex(report(), tmp_path)
    assert done.returncode == 0, done.stdout[-600:]


def test_latex_wraps_text_in_the_room_that_all_other_columns_leave():
    text = render(emscli.describe(sample("tanks")), "latex")
    share = float(re.search(r"\{llr>.*p\{([\d.]+)\\linewidth", text)[1])
    # As pdflatex sets them, the three columns before take 143 pt of the line's 500 pt, padding included.
    assert 0.6 < share <= (500 - 143) / 500


def test_latex_keeps_a_long_command_on_the_page(tmp_path):
    names = {"nitrogen_in_kilograms_per_hectare": 2, "phosphate_in_kilograms_per_hectare": 2, "rep": 2}
    data = respond(np.random.default_rng(0), grid(**names)).rename(
        columns={"y": "dry_matter_in_tonnes_per_hectare_cut"}
    )
    done = pdflatex(emscli.describe(data), tmp_path)
    assert done.returncode == 0 and b"Overfull" not in done.stdout


def test_expectations_and_denominators_read_as_formulas():
    text = render(emscli.anova(respond(np.random.default_rng(0), grid(A=3, B=4, rep=2)), "y = A|B", random="B"), "text")
    assert "A      Var(Error) + 2 Var(A*B) + Q(A)\n" in text and re.search(r"A, B  MS\(A\*B\) = [\d.]+ on 6 df\n", text)
    assert "A*B 2 2    L1 − L2 − L4 + L6\n" in render(emscli.estimable(grid(A=2, B=2), "A|B"), "text")


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("length", [1, 12, 22, 34])
@pytest.mark.parametrize("letter", ["n", "語"])
def test_text_fits_80_columns_without_cutting_a_name(letter, length, unit):
    a, b = (start + letter * (length // cells(letter)) for start in "AB")
    frame = respond(np.random.default_rng(0), grid(A=3, B=4, rep=2))[1:].assign(
        y=lambda d: d.y * unit, A=lambda d: d.A.astype(str) + a
    )
    frame, model = frame.rename(columns={"A": a, "B": b}), f"y = {a}|{b}"
    reports = [
        emscli.anova(frame, model, random=b, type="1,4", effect_sizes=True, diagnostics=True),
        emscli.means(frame, f"log(y) = {a}|{b}", random=b, term=a, pairs=True, letters=True),
        emscli.mixed(frame, model, random=b, blups=True),
        emscli.check(frame, model, random=b, require="exact,balanced"),
    ]
    for report in reports:
        text = render(report, "text")
        assert max(map(cells, text.splitlines())) <= 80, text
        assert {cells(word) for word in re.findall(f"[AB]{letter}+(?![a-z])", text)} <= {cells(a)}


def test_an_ascii_terminal_gets_ascii():
    text = Terminal(80, "ascii").text(emscli.ems("A|Größe", levels="A=a,Größe=b", reps="n", random="A", worksheet=True))
    assert text.isascii() and "s2 + n s2(A*Gr\\xf6\\xdfe)" in text


@pytest.mark.parametrize(
    ("values", "errors", "shown"),
    [
        ([1234.5678, 0.5], [], ["1234.568", "0.500"]),
        ([1e9 + 0.123, 0.05], [0.05], ["1000000000.1230", "0.0500"]),
        ([2.5e-12, 0.0], [], ["2.5000e-12", "0"]),
        ([1e6, 1e-9], [], ["1000000.0", "1.00e-09"]),
    ],
)
def test_figures_keep_the_digits_that_matter(values, errors, shown):
    assert list(map(measures(values, errors), values)) == shown
