"""A matrix of responses, or of groups with one layout, gives what each gives alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import column, grid, messy, respond, rows, said

import emscli

NAMES = ["y1", "y2", "gappy", "constant", "exact", "huge"]


def with_responses(seed):
    rng, frame = np.random.default_rng(seed), messy(seed)
    noise = rng.normal(size=(4, len(frame)))
    return frame.assign(
        y1=frame.y,
        y2=noise[0],
        gappy=np.where(rng.random(len(frame)) < 0.15, np.nan, noise[1]),
        constant=4.0,
        exact=2.0 * frame.A,
        huge=1e9 + noise[2],
    )


def assert_same(found, expected):
    assert len(found) == len(expected)
    for one, other in zip(found, expected):
        for name, value in other.items():
            assert one[name] == (pytest.approx(value, rel=1e-7, abs=1e-9) if isinstance(value, float) else value)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("A|B|C", {"type": "1,2,3,4"}),
        ("A|B C(A B)", {"random": "B", "type": "1,3"}),
        ("x A|B x*A", {"covariates": "x", "weight": "w", "type": "2,3"}),
    ],
)
def test_each_column_is_analysed_as_if_alone(seed, terms, options):
    frame = with_responses(seed)
    together = emscli.anova(frame, f"{' '.join(NAMES)} = {terms}", effect_sizes=True, **options)
    for name in NAMES:
        alone = emscli.anova(frame, f"{name} = {terms}", effect_sizes=True, **options)
        for table in alone.table_names:
            assert_same(rows(together, table, response=name), rows(alone, table))
        lead = f"response = {name}: "
        assert [note.removeprefix(lead) for note in together.notes if note.startswith(lead)] == alone.notes


@pytest.mark.parametrize(("command", "options"), [("anova", {}), ("varcomp", {}), ("varcomp", {"method": "reml"})])
def test_each_group_is_analysed_as_if_alone(command, options):
    frame = respond(np.random.default_rng(1), grid(G=5, A=4, B=2, rep=2), G_A=1, G_A_B=0.5).drop(index=40)
    analyse, model = getattr(emscli, command), "y = A B(A)"
    together = analyse(frame, model, random="A", by="G", **options)
    for group, part in frame.groupby("G"):
        alone = analyse(part, model, random="A", **options)
        for table in alone.table_names:
            assert_same(rows(together, table, G=str(group)), rows(alone, table))


def genes(size):
    frame = grid(A=3, B=2, rep=3)
    values = np.random.default_rng(2).normal(size=(len(frame), size))
    return frame.join(pd.DataFrame(values, columns=[f"g{number}" for number in range(size)]))


def test_q_pools_groups_and_responses_and_skips_what_has_no_p():
    frame = genes(6).assign(g5=1.0)
    report = emscli.anova(frame, "g: = A", by="B", fdr=True)
    p, q = column(report, "anova", "p", source="A"), column(report, "anova", "q", source="A")
    assert np.isnan(q).tolist() == np.isnan(p).tolist() == ([False] * 5 + [True]) * 2
    assert q[~np.isnan(p)] == pytest.approx(stats.false_discovery_control(p[~np.isnan(p)]))
    assert report["anova"].columns[-1] == "q"


def test_q_of_one_analysis_is_pointed_out():
    assert said(emscli.anova(genes(1), "g0 = A", fdr=True), "--fdr does not apply")


def test_hundreds_of_responses_get_a_line_each(run):
    frame = genes(200)
    frame.to_csv("genes.csv", index=False)
    lines = run('anova genes.csv "g: = A"').stdout.splitlines()
    assert len(lines) < 230
    expected = stats.f_oneway(*(part.g7 for _, part in frame.groupby("A"))).pvalue
    assert ["g7", f"{expected:.4f}"] in [line.split() for line in lines]
    assert run('anova genes.csv "g: = A" --full').stdout.count("response = ") == 200
    assert len(run('anova genes.csv "g: = A" --format csv').stdout.splitlines()) == 1 + 2 * 200


def test_means_and_contrasts_of_hundreds_of_responses_get_a_line_each(run):
    frame = genes(51)
    frame.to_csv("genes.csv", index=False)
    groups = [part.g7 for _, part in frame.groupby("A")]

    def lines_of_g7(command):
        lines = [line.split() for line in run(command).stdout.splitlines()]
        return [[float(word) for word in line[1:]] for line in lines if line[:1] == ["g7"]]

    means, p = lines_of_g7('means genes.csv "g: = A" --term A --pairs')
    assert means == pytest.approx([group.mean() for group in groups], abs=1e-4)
    assert p == pytest.approx(stats.tukey_hsd(*groups).pvalue[np.triu_indices(3, 1)], abs=1e-4)
    estimates, _ = lines_of_g7('contrast genes.csv "g: = A" --test "d: A 1 -1 0" --test "d: A 1 0 -1"')
    assert estimates == pytest.approx([groups[0].mean() - other.mean() for other in groups[1:]], abs=1e-4)


def test_each_robust_method_has_its_own_q():
    frame = genes(5)
    report = emscli.anova(frame, "g: = A", robust="welch,ranks", fdr=True)
    p = [stats.kruskal(*(part[f"g{k}"] for _, part in frame.groupby("A"))).pvalue for k in range(5)]
    assert column(report, "robust", "q", method="kruskal-wallis") == pytest.approx(stats.false_discovery_control(p))
    assert report["robust"].columns[-1] == "q"
