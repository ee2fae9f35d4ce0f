"""--where, --define and --order, the head of the report, and what is said of options that do not apply."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import column, grid, respond, row, rows, said

import emscli
from emscli import InputError

RNG = np.random.default_rng(9)
DATA = respond(RNG, grid(id=8, day=3), id=2, day=1)
DATA = DATA.assign(
    visit=DATA.day.map({1: "pre", 2: "mid", 3: "post"}),
    site=np.array(["n", "s", "e", "w"])[DATA.id % 4],
    x=RNG.uniform(1, 5, 24).round(2),
)
GAPPED = DATA.assign(x=DATA.x.mask(DATA.index.isin([3, 10])))
WIDE = DATA.pivot_table("y", ["id", "site"], "day").add_prefix("t").reset_index()


def means(frame, term, response="y", **options):
    report = emscli.means(frame, f"{response} = {term}", term=term, **options)
    return [(each["level"], pytest.approx(each["estimate"])) for each in rows(report, "means")]


def averages(frame, term, order=None):
    found = frame.groupby(term).y.mean()
    return [(str(level), found[level]) for level in order or found.index]


def test_where_comes_before_levels_are_made():
    options = {"where": "day >= 2 and site not in ('n', 's')"}
    assert means(DATA, "site", **options) == averages(DATA.query(options["where"]), "site")
    fit = row(emscli.anova(DATA, "y = site", **options), "fit")
    assert (fit["n_read"], fit["n_used"]) == (24, 8)


def test_where_leaves_out_a_row_whose_condition_meets_a_gap():
    report = emscli.anova(GAPPED, "y = site", where="not x > 3 or day > 0")
    assert row(report, "fit")["n_used"] == 22 and said(report, "left out 2 rows")
    report = emscli.anova(GAPPED, "y = site", where="is.na(x) or x > 3")
    assert row(report, "fit")["n_used"] == 2 + (GAPPED.x > 3).sum() and not report.warnings


def test_where_tells_of_a_level_that_is_not_there():
    assert said(emscli.anova(DATA, "y = day", where="site != 'N'"), "never 'N'. Did you mean 'n'?")
    with pytest.raises(InputError, match=r"No row .* meets --where"):
        emscli.anova(DATA, "y = day", where="site == 'north'")


@pytest.mark.parametrize("condition", ["x == 1.5", "x in (1.5, 7)", "x > 1.25 and x < 2", "x*2 == 3"])
def test_where_on_a_file_with_decimal_commas(tables, condition):
    text = "x;y\n1,5;1,1\n1,50;2,4\n2,5;3,9\n1,25;4,7\n1,5;7,3\n"
    (fit,) = tables(f"anova - y=1 --where '{condition}'", text)["fit"]
    assert fit["mean"] == pytest.approx((1.1 + 2.4 + 7.3) / 3)


def test_where_finds_a_number_of_many_digits():
    frame = DATA.assign(dose=DATA.day / 7)
    assert means(frame, "site", where=f"dose == {2 / 7!r}") == averages(DATA[DATA.day == 2], "site")


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("plot == '1.10'", [2]),
        ("plot == '1.1'", [1]),
        ("plot in ('01', '1.9')", [3, 4]),
        ("plot == '2'", [6]),
        ("plot == 1", [4, 5]),
        ("plot == 90071992547409921", [8]),
    ],
)
def test_where_takes_text_as_it_is_spelt_and_a_number_by_its_value(condition, kept):
    plots = ["1.1", "1.10", "1.9", "01", "1", "2.0", "90071992547409920", "90071992547409921"]
    frame = pd.DataFrame({"plot": plots * 2, "y": np.r_[1:9, 101:109]})
    assert row(emscli.anova(frame, "y = 1", where=condition), "fit")["mean"] == pytest.approx(50 + np.mean(kept))


def test_text_where_a_number_is_taken_gets_its_own_cure():
    with pytest.raises(InputError, match="other side in quotes"):
        emscli.anova(DATA, "y = day", where="site > 2")
    with pytest.raises(InputError, match=r"factor\(x\)"):
        emscli.anova(DATA, "y = d", define="d = ifelse(day > 1, site, visit)")
    expected = averages(DATA.assign(d=DATA.site.where(DATA.day > 1, DATA.visit)), "d")
    assert means(DATA, "d", define="d = ifelse(day > 1, factor(site), visit)") == expected
    assert said(emscli.anova(DATA, "y = day", where="site != 'NA'"), "is.na(site)")


def test_definitions_build_on_each_other_and_where_uses_them():
    define = ["gain = y - x", "twice = 2*gain", "size = ifelse(x > 3, 'big', 'small')"]
    expected = DATA.assign(y=2 * (DATA.y - DATA.x), size=np.where(DATA.x > 3, "big", "small")).query("y > 12")
    assert means(DATA, "size", "twice", define=define, where="gain > 6") == averages(expected, "size")


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("ifelse(is.na(x), 0, x)", GAPPED.x.fillna(0)),
        ("ifelse(is.na(x), mean(x), x)", GAPPED.x.fillna(GAPPED.x.mean())),
        ("is.na(x) + y", GAPPED.x.isna() + GAPPED.y),
        ("is.na(x) + scale(x)", (GAPPED.x - GAPPED.x.mean()) / GAPPED.x.std()),
    ],
)
def test_is_na_keeps_the_rows_that_it_gives_a_value(formula, values):
    assert means(GAPPED, "day", "d", define=f"d = {formula}") == averages(GAPPED.assign(y=values), "day")


def test_is_na_as_a_factor():
    assert row(emscli.anova(GAPPED, "y ~ is.na(x)"), "fit")["n_used"] == 24


def test_whole_column_functions_use_the_rows_kept_in_each_group():
    report = emscli.means(DATA, "rank(y) = day", term="day", where="id > 1", by="site")
    kept = DATA[DATA.id > 1]
    expected = kept.groupby("site").y.rank().groupby([kept.site, kept.day]).mean()
    assert column(report, "means", "estimate") == pytest.approx(expected.to_numpy())


def test_order_of_one_factor_beside_the_default():
    for order, sites in (([], "ensw"), (["data"], "sewn")):
        report = emscli.means(DATA, "y = visit|site", term="site", order=["visit=pre,mid,post", *order])
        assert "".join(each["level"] for each in rows(report, "means")) == sites
    assert means(DATA, "visit", order="visit=pre,mid,post") == averages(DATA, "visit", ["pre", "mid", "post"])
    assert means(DATA, "day", order={"day": [3, 1, 2]}) == averages(DATA, "day", [3, 1, 2])
    with pytest.raises(InputError, match="leaves out 'post'"):
        means(DATA, "visit", order="visit=pre,mid")


def test_order_gives_the_scores_of_a_trend():
    cells = DATA.groupby("day").y.mean()
    report = emscli.contrast(DATA, "y = visit", poly="visit", order="visit=pre,mid,post")
    assert rows(report, "contrasts")[0]["ss"] == pytest.approx(8 * (cells[3] - cells[1]) ** 2 / 2)


@pytest.mark.parametrize(
    ("labels", "scores", "options"),
    [
        (["30 min", "2 h", "1 day"], [0.5, 2, 24], {}),
        (["500 ug", "1 mg", "4 mg"], [0.5, 1, 4], {"order": "data"}),
        (["day -7", "day 0", "day 14"], [-7, 0, 14], {}),
        (["2024-02-27", "2024-03-01", "2024-03-11"], [0, 3, 13], {}),
        (["Feb", "Mar", "Apr"], [2, 3, 4], {}),
    ],
)
def test_the_scores_of_a_trend_come_from_the_labels(labels, scores, options):
    frame, values = DATA.assign(when=np.array(labels)[DATA.day - 1]), np.array(scores)[DATA.day - 1]
    line = rows(emscli.contrast(frame, "y = when", poly="when", **options), "contrasts")[0]
    assert line["ss"] == pytest.approx(np.corrcoef(values, DATA.y)[0, 1] ** 2 * 23 * DATA.y.var())


def test_lags_follow_order_else_stack_else_a_warning_shows_the_order():
    def fit(frame, **options):
        return emscli.mixed(frame, "y = visit", repeated="visit", subject="id", cov="ar1", **options)

    numbered = row(fit(DATA.assign(visit=DATA.day)), "likelihood")["minus_2_log_lik"]
    wide = DATA.pivot_table("y", "id", "visit").reset_index()
    for report in (fit(DATA, order="visit=pre,mid,post"), fit(wide, stack="visit=pre,mid,post")):
        assert row(report, "likelihood")["minus_2_log_lik"] == pytest.approx(numbered) and not report.warnings
    untold = DATA.assign(visit=DATA.day.map({1: "red", 2: "blue", 3: "green"}))
    assert said(fit(untold), "blue, green")


def test_order_of_groups():
    report = emscli.anova(DATA, "y = site", by="visit", order="visit=pre,mid,post")
    assert [(each["visit"], pytest.approx(each["mean"])) for each in rows(report, "fit")] == averages(
        DATA, "visit", ["pre", "mid", "post"]
    )


@pytest.mark.parametrize("stack", ["t=t1,t2,t3", "t=t1--t3", "t=t:", "t=t1,`t2`--`t3`"])
def test_the_options_see_the_stacked_table(stack):
    options = {"stack": stack, "define": "d = 2*v", "where": "t != 't2' and v > 8", "order": "t=t3,t1"}
    long = DATA.query("day != 2 and y > 8").assign(t="t" + DATA.day.astype(str), y=2 * DATA.y)
    assert means(WIDE, "t", "d", **options) == averages(long, "t", ["t3", "t1"])


@pytest.mark.parametrize(
    ("stack", "words"), [("t=t3--t1", "Swap them"), ("t=u:", "begins with 'u'"), ("t=t1--t9", "'t9'")]
)
def test_a_bad_range_in_stack(stack, words):
    with pytest.raises(InputError, match=f"In --stack.*{words}"):
        emscli.anova(WIDE, "v = t", stack=stack)


def test_the_options_on_summarized_data():
    cells = DATA.groupby(["visit", "site"]).y.agg(y="mean", n="size", v="var").reset_index()
    options = {"summary": "n,sd", "define": "sd = sqrt(v)", "where": "site != 'e'", "order": "visit=pre,mid,post"}
    kept = DATA[DATA.site != "e"]
    assert means(cells, "visit", **options) == averages(kept, "visit", ["pre", "mid", "post"])
    error = row(emscli.anova(cells, "y = visit", **options), "anova", source="Error")
    assert error["ms"] == pytest.approx(kept.groupby("visit").y.var().mean())


def test_the_options_in_a_spec(run):
    DATA.to_csv("trial.csv", index=False)
    for least, status in ((16, 0), (17, 1)):  # 18 rows and 2 levels
        Path("plan.toml").write_text(
            'version = 1\n[[design]]\ndata = "trial.csv"\nmodel = "phase"\nwhere = "site != \'n\'"\n'
            'define = {phase = "ifelse(day > 1, \'late\', \'early\')"}\norder = {phase = ["late", "early"]}\n'
            f"min-error-df = {least}\n"
        )
        assert run("check --spec plan.toml").exit_code == status


def test_the_options_on_a_file_of_several_blocks(tmp_path):
    rng, size = np.random.default_rng(10), 24_000
    frame = pd.DataFrame({"x": np.sort(rng.uniform(0, 9, size)).round(4), "y": rng.normal(size=size).round(4)})
    frame = frame.assign(w=rng.integers(0, 3, size), remark="-" * 90)
    frame.to_csv(path := tmp_path / "long.csv", index=False)
    assert path.stat().st_size > 2 * 2**20
    options = {"define": ["band = floor(x/3)", "r = rank(y) + scale(x)"], "where": "y > -1 and x < 8.5", "weight": "w"}
    kept = frame.query("y > -1 and x < 8.5 and w > 0")
    r, band = kept.y.rank() + (kept.x - kept.x.mean()) / kept.x.std(), kept.x // 3
    expected = (r * kept.w).groupby(band).sum() / kept.w.groupby(band).sum()
    assert means(path, "band", "r", order="band=2,0,1", **options) == [(str(k), expected[k]) for k in (2, 0, 1)]


def test_the_head_of_the_report(run):
    DATA.to_csv("trial.csv", index=False)
    line = "anova trial.csv d=site --define 'd = y - 1' --where 'day > 1' --weight x --offset 'log(x)'"
    header = {"Where": "day > 1", "Defined": "d = y - 1", "Weight": "x", "Offset": "log(x)"}
    assert json.loads(run(f"{line} --format json").stdout)["header"] == {k.lower(): v for k, v in header.items()}
    lines = [each.split(None, 1) for each in run(line).stdout.splitlines()]
    assert all([name, text] in lines for name, text in header.items())
    assert not json.loads(run("anova trial.csv y=site --format json").stdout).get("header")
    assert emscli.glm(DATA, "day = site", family="binomial", trials="day + id").header == {"Trials": "day+id"}


MIXED = "y ~ visit + (1|id)"


@pytest.mark.parametrize(
    ("command", "model", "options", "idle"),
    [
        ("anova", "y = visit", {"restricted": True}, "--restricted"),
        ("anova", MIXED, {"restricted": True}, None),
        ("estimable", MIXED, {"restricted": True}, "--restricted"),
        ("means", "y = visit", {"method": "ml"}, "--method ml"),
        ("means", MIXED, {"method": "ml"}, None),
        ("mixed", "y = visit", {"method": "ml"}, None),
        ("means", MIXED, {"method": "reml", "variances": "id=1,Error=1"}, "--method reml"),
        ("means", "id = visit", {"family": "poisson", "method": "reml"}, "--method reml"),
        ("means", "id = visit", {"family": "poisson", "method": "ml"}, None),
        ("means", "y = visit", {"df": "kr"}, "--df kr"),
        ("varcomp", MIXED, {"df": "kr"}, "--df kr"),
        ("mixed", MIXED, {"df": "kr", "method": "ml"}, "--df kr"),
        ("mixed", MIXED, {"df": "kr"}, None),
        ("means", MIXED, {"type": 1}, "--type"),
        ("means", MIXED, {"type": 1, "method": "anova"}, None),
        ("varcomp", MIXED, {"type": 1}, None),
        ("anova", "y = visit", {"order": "site=n,s,e,w"}, "--order for 'site'"),
        ("anova", "y ~ factor(day)", {"order": "day=3,2,1"}, None),
    ],
)
def test_an_option_that_changes_nothing_gets_a_warning(command, model, options, idle):
    term = {"term": "visit"} if command == "means" else {}
    found = getattr(emscli, command)(DATA, model, **term, **options).warnings
    assert [text.startswith(idle or "?") for text in found] == ([True] if idle else [])


@pytest.mark.parametrize(
    ("words", "command", "model", "options", "expected"),
    [
        ("R would fit a slope", "anova", "y ~ day", {}, True),
        ("R would fit a slope", "anova", "y = day", {}, False),
        ("R would fit a slope", "anova", "y ~ factor(day)", {}, False),
        ("R would fit a slope", "anova", "y ~ day", {"classes": "day"}, False),
        ("R would fit a slope", "anova", "y ~ day", {"where": "day < 3"}, False),
        ("R would fit a slope", "anova", MIXED, {}, False),
        ("coding in", "anova", "y ~ C(site, contr.sum)", {}, True),
        ("coding in", "anova", "y ~ C(site)", {}, False),
        ("weights' units", "varcomp", MIXED, {"weight": "x"}, True),
        ("weights' units", "varcomp", MIXED, {}, False),
    ],
)
def test_notes_on_defaults(words, command, model, options, expected):
    assert said(getattr(emscli, command)(DATA, model, **options), words) is expected


def test_alpha_as_a_fraction():
    fraction, decimal = (emscli.means(DATA, "y = day", term="day", alpha=alpha) for alpha in ("1/10", 0.1))
    assert rows(fraction, "means") == rows(decimal, "means")


def test_effects_as_a_range():
    report = emscli.power("A", levels="A=3", reps=3, variances="Error=1", effects={"A": range(3)})
    assert row(report, "power", source="A")["noncentrality"] == pytest.approx(3 * (1 + 0 + 1))


def test_a_level_written_as_a_term_is_told_its_brackets():
    with pytest.raises(InputError, match=r"Write visit\[post\]"):
        emscli.contrast(DATA, "y = visit", test="post - pre")


def test_a_suffix_alone_suggests_no_file(refused):
    DATA.to_csv("b.csv")
    DATA.to_csv("trial.csv")
    assert "Check the path" in refused("anova w.csv y=day")
    assert "Did you mean 'trial.csv'" in refused("anova trail.csv y=day")
