"""Files as people save them give the clean file's result, or a message that names the cause."""

import gzip
import json
import random
import re
import sqlite3

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx
from studies import SAMPLES, any_character, column, grid, respond, row, rows, said, sample

import emscli
from emscli.data.columns import ByteColumn

MODEL = "score = machine|person"
CLEAN = (SAMPLES / "machines.csv").read_text()
EXPECTED = rows(emscli.anova(sample("machines"), MODEL), "anova")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ACCENTED = CLEAN.replace("P1", "Pé1").replace("shift", "Schicht für")


def each_line(text, pattern):
    return "".join(pattern.format(line) + "\n" for line in text.splitlines())


FORMS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "blanks": each_line(CLEAN.replace(",", "   "), "  {} "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "all quoted": each_line(CLEAN.replace(",", '","'), '"{}"'),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "sep line": "sep=;\n" + EUROPEAN,
    "titles": "Scores of each machine, by person\n\nDate:,2024\n" + CLEAN,
    "padded title": "score,,,\n,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\nM2", "\n\n,,,\nM2") + ",,,\n\n",
    "empty columns": each_line(CLEAN, ",{},,"),
    "stray spaces": each_line(CLEAN.replace(",", " , "), "\xa0{} "),
    "upper-case header": CLEAN.replace("machine,person,shift,score", "MACHINE,Person,shift,SCORE"),
    "a line break in a field": CLEAN.replace(",1,", ',"first\nshift",'),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": ACCENTED.encode("utf-16"),
    "utf-16 without a mark": ACCENTED.encode("utf-16-be"),
    "utf-32": ACCENTED.encode("utf-32"),
    "windows-1252": ACCENTED.encode("cp1252"),
    "windows-1251": CLEAN.replace("P", "Рабочий ").encode("cp1251"),
    "shift-jis": CLEAN.replace("P", "作業者").encode("cp932"),
    "gzip": gzip.compress(EUROPEAN.encode("utf-16")),
    "exponents": re.sub(r"(\d\d)\.(\d)", r"+\1\2E-1", CLEAN),
    "full-width digits": CLEAN.replace(",70.7", ",７０．７"),
}


@pytest.fixture(params=["row by row", "in arrays"])
def analyse(request, tmp_path, monkeypatch):
    """Analyse a file's content. Small files are read row by row, so force the other route on them too."""
    if request.param == "in arrays":
        monkeypatch.setattr("emscli.data.readers.delimited._SHORT", 0)

    def invoke(content, model=MODEL, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return emscli.anova(path, model, **options)

    return invoke


def numbers(lines):
    return [(line["df"], line["ss"]) for line in lines]


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms(form, analyse):
    assert np.array(numbers(rows(analyse(FORMS[form]), "anova"))) == approx(np.array(numbers(EXPECTED)), rel=1e-12)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("70.7", "#DIV/0!", 1), "line 2: '#DIV/0!' in column 'score'.*spreadsheet"),
        (CLEAN + "M1,P1,2,<0.05\n", "line 47: '<0.05'.*censored"),
        (CLEAN + "M1,P1,2,inf\n", "line 47: 'inf'"),
        (CLEAN + "M1,P1,2,1_000\n", "line 47: '1_000'"),
        (CLEAN + "M1,P1,2,1.2.3\n", "line 47: '1.2.3'"),
        (CLEAN + "M1,P1,2,1e99\n", "too large"),
        (CLEAN + 'M1,P1,2,"70,5"\n', "line 47: '70,5'.*decimal mark"),
        (CLEAN + "M1,P1,70.5\n", "line 47: the row has 3 fields"),
        (CLEAN + "M1,P1,2,70,5\n", "line 47: the row has 5 fields"),
        (CLEAN + 'M1,"P1,2,70\nM1,P1,2,70\n', "line 47: a quote is never closed"),
        (CLEAN + "Total,all,,3444.8\n", "line 47 looks like a totals row"),
        (CLEAN + "Mean,x,,76.55\n", "line 47 looks like a totals row"),
        (CLEAN + CLEAN, "line 47.*header seems to be repeated"),
        (CLEAN.replace("score\n", "score\n,,,points\n"), "line 2: 'points'.*units"),
        (CLEAN.replace("shift", "score"), "columns 3 and 4 are both named 'score'"),
        (re.sub(r"(\d\d)\.(\d)", r'"\1,\g<2>00"', CLEAN), "could be 70700 or 70.700.*--decimal"),
        (ACCENTED.encode() + "M1,Pé1,2,70\n".encode("cp1252"), "line 47.*--encoding"),
        (CLEAN.split("\n")[0], "no usable rows"),
        (re.sub(r"[\d.]+\n", "NA\n", CLEAN), "no usable rows.*45 in 'score'"),
        ("", "holds no table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged gzip"),
        (b"PK\x03\x04 not a workbook", "cannot be read as a workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_faults_are_named(content, words, analyse):
    with pytest.raises(emscli.InputError, match=words):
        analyse(content)


@pytest.mark.parametrize(
    ("cells", "options", "mean"),
    [
        (["1,234.5", "765.5"], {}, 1000),
        (["1.234,5", "765,5"], {}, 1000),
        (["1 234,5", "−34,5"], {}, 600),
        (["0,435", "1,565"], {}, 1),
        (["1,250", "1,750"], {}, 1.5),
        (["1.250", "1.750"], {}, 1.5),
        (["1,250", "750"], {"decimal": "."}, 1000),
        (["1.250", "750"], {"decimal": ","}, 1000),
        (["-999.0", "3", "", "5"], {"na": "-999"}, 4),
    ],
)
def test_numbers_under_semicolons(cells, options, mean, analyse):
    report = analyse("g;y\n" + "".join(f"a;{cell}\n" for cell in cells), "y = 1", **options)
    assert row(report, "fit")["mean"] == approx(mean)


def test_thousands_beside_whole_numbers_are_not_guessed(analyse):
    with pytest.raises(emscli.InputError, match="--decimal"):
        analyse("g;y\na;950\na;1.250\n", "y = 1")


def test_missing_values_are_counted_by_column_and_only_in_columns_used(analyse):
    report = analyse(CLEAN + "M1,P1,1,NA\nM1,P1,1,.\nM1,,1,70\n*,P1,1,\nM1,P1,NA,71\nNone,null,1,60\n")
    assert (row(report, "fit")["n_read"], row(report, "fit")["n_used"]) == (51, 47)
    assert report.warnings == [
        "Dropped 4 of 51 rows for missing values: 3 in 'score' ('NA', '.' and empty), 1 in 'machine' ('*'), "
        "1 in 'person' (empty); lines 47, 48, 49 and 50."
    ]


def test_na_replaces_the_markers(analyse):
    report = analyse("g,y\nNA,1\nNA,2\nEU,3\nEU,?\n", "y = g", na="?")
    assert (row(report, "fit")["n_used"], row(report, "anova", source="g")["df"]) == (3, 1)


def test_a_totals_row_without_levels_is_named_and_left_out(analyse):
    report = analyse(CLEAN + "Total,,,3444.8\n")
    assert rows(report, "anova") == EXPECTED and said(report, "line 47 looks like a totals row")


def test_a_level_may_be_called_total(analyse):
    assert row(analyse(CLEAN.replace("M3", "Total")), "anova", source="machine")["df"] == 2


@pytest.mark.parametrize(
    ("labels", "size", "warned"),
    [
        (["1", "1.0", "2", " 2.00"], 2, False),
        (["2.5", "2.50", "3"], 2, False),
        (["é", "e\u0301", "b"], 2, False),
        (["1.1", "1.9", "1.10"], 3, True),
        (["01", "1", "2"], 3, True),
        (["Aa", "aa", "b"], 3, True),
        (["ctrl", "ctrl.", "b"], 3, True),
        (["ab", "ａｂ", "c"], 3, True),
        (["a", "#REF!", "c"], 3, True),
    ],
)
def test_levels_merge_only_where_that_is_certain(labels, size, warned, analyse):
    report = analyse("g,y\n" + "".join(f"{label},{k}\n" for k, label in enumerate(labels * 2)), "y = g")
    assert (row(report, "anova", source="g")["df"] + 1, bool(report.warnings)) == (size, warned)


@pytest.mark.parametrize(
    "labels",
    [["-2", "0.5", "9", "10"], ["T2", "T10", "u1"], ["0.25mg", "0.5mg", "10mg"], ["control", "Drug", "placebo"]],
)
def test_order_of_levels(labels):
    frame = pd.DataFrame({"g": labels[::-1] * 2, "y": range(2 * len(labels))})
    assert list(emscli.means(frame, "y = g", term="g")["means"].level) == labels
    assert list(emscli.means(frame, "y = g", term="g", order="data")["means"].level) == labels[::-1]


@pytest.mark.parametrize(
    ("values", "measured"),
    [
        (np.random.default_rng(0).normal(size=40).round(2), True),
        (np.random.default_rng(0).normal(50, 2, size=400).round(1), True),
        (np.random.default_rng(0).integers(18, 70, 200), True),
        (np.arange(1, 21), True),
        (np.repeat([0.5, 1, 2, 4], 3), False),
        (np.repeat(np.arange(101, 160), 2)[3:], False),
        (np.random.default_rng(0).integers(1, 50, 300), False),
    ],
)
def test_a_measurement_is_not_taken_for_a_factor(values, measured):
    frame = pd.DataFrame({"v": values, "y": np.cos(np.arange(len(values)))})
    if measured:
        with pytest.raises(emscli.InputError, match=r"--covariate.*--class"):
            emscli.anova(frame, "y = v")
    assert (
        row(emscli.anova(frame, "y = v", classes="v" if measured else None), "anova", source="v")["df"]
        == frame.v.nunique() - 1
    )


def test_line_numbers_and_quotes_hold_across_blocks(analyse, monkeypatch):
    monkeypatch.setattr("emscli.data.readers.content.PIECE", 30_000)
    body = 'a,"one\ntwo\nthree",1.5\nb,,2.5\n' * 5000 + "a,x,1.5\nb,y,2.5\n" * 8000
    assert row(analyse("g,note,y\n" + body, "y = g"), "fit")["n_used"] == 26_000
    with pytest.raises(emscli.InputError, match="line 36002: 'oops'"):
        analyse(("g,note,y\n" + body + "é,z,oops\n").encode("cp1252"), "y = g")


def number_text(rng):
    whole, decimals = ("".join(rng.choices("0123456789", k=size)) for size in (rng.randint(1, 12), rng.randint(0, 9)))
    exponent = f"e{rng.randint(-9, 9)}" if rng.random() < 0.1 else ""
    return rng.choice(["", "-"]) + whole + rng.choice(["", f".{decimals}"]) + exponent


@pytest.mark.parametrize("size", [1, 3, 10, 100])
def test_numbers_read_in_arrays_are_rounded_as_python_rounds_them(size):
    rng = random.Random(size)
    for _ in range(100):
        assert_read_as_python_reads([number_text(rng) for _ in range(size)])


def assert_read_as_python_reads(texts):
    ends = np.cumsum([len(text) + 1 for text in texts]) - 1
    cells = ByteColumn(",".join(texts).encode() + b"\n", ends - [len(text) for text in texts], ends)
    assert cells.plain_numbers(set(), ".")[0].tolist() == [float(text) for text in texts]


def workbook(path, frame, edit=lambda sheet: None, corner=(1, 1)):
    book = openpyxl.Workbook()
    for i, record in enumerate([list(frame.columns), *frame.to_numpy().tolist()], corner[0]):
        for j, value in enumerate(record, corner[1]):
            book.active.cell(i, j, value)
    edit(book.active)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    def decorate(sheet):
        sheet["A1"] = "Scores"
        sheet.merge_cells("C5:C10")
        sheet.parent.create_sheet("Notes", 0)["A1"] = "About the study"

    path = workbook(tmp_path / "a.xlsx", sample("machines"), decorate, corner=(4, 3))
    assert rows(emscli.anova(path, MODEL), "anova") == rows(emscli.anova(path, MODEL, sheet=2), "anova") == EXPECTED
    as_text = sample("machines").assign(score=lambda d: d.score.astype(str).str.replace(".", ","))
    assert rows(emscli.anova(workbook(tmp_path / "b.xlsx", as_text), MODEL), "anova") == EXPECTED


@pytest.mark.parametrize(
    ("edit", "options", "words"),
    [
        (lambda sheet: sheet.cell(5, 4, "#DIV/0!"), {}, "row 5: '#DIV/0!'"),
        (lambda sheet: sheet.cell(5, 4, "=1+1"), {}, "row 5: .*no stored value"),
        (lambda sheet: sheet.parent.copy_worksheet(sheet), {}, "Choose one with --sheet"),
        (lambda sheet: None, {"sheet": "Shet"}, "Did you mean 'Sheet'"),
    ],
)
def test_workbook_faults(edit, options, words, tmp_path):
    with pytest.raises(emscli.InputError, match=words):
        emscli.anova(workbook(tmp_path / "a.xlsx", sample("machines"), edit), MODEL, **options)


def test_stacked_columns_give_the_long_table():
    options = {"random": "animal"}
    wide = emscli.anova(
        SAMPLES / "growth_wide.xlsx",
        "log(weight) = diet|week animal(diet)",
        stack="week=week1,week2,week3,week4",
        **options,
    )
    long = emscli.anova(sample("growth"), "log(weight) = diet|week animal(diet)", **options)
    assert rows(wide, "anova") == [approx(each) for each in rows(long, "anova")]


def test_the_sql_in_the_docs_gives_the_summary():
    query = re.search(r"```sql\n(.*?)```", (SAMPLES.parent / "docs" / "input.md").read_text(), re.DOTALL)[1]
    database = sqlite3.connect(":memory:")
    sample("machines").to_sql("scores", database)
    cells = pd.read_sql(query, database)
    database.close()
    assert rows(emscli.anova(cells, MODEL, summary="n,sd"), "anova") == [approx(each) for each in EXPECTED]


def test_frames_with_nullable_and_categorical_columns():
    frame = pd.concat([sample("machines"), pd.DataFrame({"machine": [None], "score": [1.0]})]).convert_dtypes()
    assert rows(emscli.anova(frame.astype({"person": "category"}), MODEL), "anova") == EXPECTED


def test_one_failing_group_or_response_does_not_lose_the_others(run):
    frame = respond(np.random.default_rng(0), grid(source=2, A=2, rep=3)).assign(v=lambda d: d.y.astype(object))
    frame.loc[8, "v"] = "<0.05"
    frame.assign(source=frame.source.map({1: "01", 2: "2.0"})).to_csv("groups.csv", index=False)
    result = run('anova groups.csv "y v = A" --by source --format json')
    done = [(r["by_source"], r["response"]) for r in json.loads(result.stdout)["tables"]["fit"]]
    assert (result.exit_code, done) == (2, [("01", "y"), ("01", "v"), ("2.0", "y")])
    assert "source = 2.0, response = v: groups.csv, line 10" in result.stderr


def test_groups_equal_separate_runs():
    frame, model = sample("assay"), "result = day run(day)"
    together = emscli.varcomp(frame, model, random="day", by="sample")
    alone = emscli.varcomp(frame.query("sample == 'low'"), model, random="day")
    assert column(together, "components", "upper", sample="low") == approx(column(alone, "components", "upper"))


CELLS = ["1", "2", "2.5", "1,5", "a", "b", "", "NA", '"', "1e308", "-0", "Total", " ", "\0", "é"]


def any_file(rng):
    """Random bytes, or a header above a few ragged rows of awkward cells."""

    def cell():
        if rng.random() < 0.7:
            return rng.choice(CELLS)
        return "".join(any_character(rng) for _ in range(rng.randint(0, 3)))

    if rng.random() < 0.3:
        return rng.randbytes(rng.randint(0, 40))
    table = [["g", "y"], *([cell() for _ in range(rng.choice([1, 2, 2, 2, 3]))] for _ in range(rng.randint(0, 8)))]
    return "\n".join(map(rng.choice(",;\t ").join, table)).encode()


def test_any_bytes_give_a_result_or_a_clean_error(tmp_path):
    rng, path, results = random.Random(0), tmp_path / "any.csv", 0
    for _ in range(700):
        path.write_bytes(any_file(rng))
        try:
            report = emscli.anova(path, "y = g")
        except emscli.InputError as error:
            assert str(error)
        else:
            assert row(report, "fit")["n_used"] > 0
            results += 1
    assert results >= 10
