"""What `describe` guesses from a file alone, and the other readings that it offers. The models are the textbooks'."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import emscli

NAMES = ["ash", "elm", "oak"]


def grid(copies=1, **levels):
    """Every combination, sorted, with a normal response."""
    values = [range(1, each + 1) if isinstance(each, int) else each for each in levels.values()]
    frame = pd.DataFrame([row for row in product(*values) for _ in range(copies)], columns=list(levels))
    return frame.assign(y=noise(frame))


def noise(frame, seed=0):
    return np.random.default_rng(seed).normal(20, 2, len(frame)).round(3)


def followed(unit, time, times=(0, 2, 4, 8)):
    frame = grid(**{unit: 12, time: times})
    return frame.assign(diet=[NAMES[k % 3] for k in frame[unit]])


def around_a_centre(points):
    frame = pd.DataFrame(points, columns=["heat", "time"]) * 10 + 50
    return frame.assign(y=noise(frame))


CORNERS, STAR = list(product([-1, 1], repeat=2)), [(-1.4, 0), (1.4, 0), (0, -1.4), (0, 1.4)]
VISITS = followed("patient", "visit", (1, 2, 3, 4))
TWO_WITHIN = grid(id=13, phase=["pre", "post"], side=NAMES).assign(
    group=lambda d: np.where(d.id > 4, "a", "b"), sex=lambda d: np.where(d.id % 4 > 0, "f", "m")
)
# The file, the design's name, the command proposed, and commands among the other readings.
CASES = {
    "Roman numerals": (
        grid(B=["I", "II", "III", "IV"], V=NAMES, N=["none", "low", "high", "top"]),
        "3 × 4 factorial in complete blocks",
        'anova "y = B V|N" --random B',
        ['anova "y = B V|N B*V" --random B', 'anova "y = B V|N B*V B*N" --random B'],
    ),
    "blocks that nothing marks": (
        grid(B=5, V=NAMES, N=["none", "low", "high", "top"]),
        "5 × 3 × 4 factorial",
        'anova "y = B|V|N@2"',
        ['anova "y = B V|N" --random B', 'anova "y = B V|N B*V" --random B'],
    ),
    "three treatments in blocks": (
        grid(block=3, A=NAMES, B=["wet", "dry"], C=["early", "late"]),
        "3 × 2 × 2 factorial in complete blocks",
        'anova "y = block A|B|C" --random block',
        ['anova "y = block A|B|C block*A block*A*B" --random block'],
    ),
    "plants in plots": (
        grid(field=5, spray=NAMES, plant=4),
        "randomised complete blocks",
        'anova "y = field spray" --random field',
        ['anova "y = field spray field*spray" --random field'],
    ),
    "blocks at several sites": (
        grid(block=3, variety=NAMES, site=10),
        "randomised complete blocks",
        'anova "y = site block(site) variety" --random block,site',
        ['anova "y = site block(site) variety variety*site" --random block,site'],
    ),
    "sites on wafers": (
        grid(lot=5, wafer=3, site=3),
        "nested",
        'anova "y = lot wafer(lot)" --random lot,wafer',
        [],
    ),
    "subjects under any name": (
        grid(Zebu=8, age=(3, 5, 10, 15)),
        "repeated measures",
        'anova "y = Zebu age" --random Zebu',
        ['mixed "y = age" --repeated age --subject Zebu --cov car1', 'mixed "y ~ age + (age|Zebu)"'],
    ),
    "an indicator and a second clock": (
        VISITS.assign(last=(VISITS.visit == 4).astype(int), age=VISITS.visit + noise(VISITS, 1) / 50),
        "repeated measures",
        'anova "y = visit|diet patient(diet)" --random patient',
        ['mixed "y = visit|diet" --repeated visit --subject "patient(diet)" --cov ar1'],
    ),
    "unequal groups with two factors within": (
        TWO_WITHIN,
        "repeated measures",
        'anova "y = phase|side|group|sex id(group sex) id*phase(group sex) id*side(group sex)" --random id',
        [],
    ),
    "subjects that start again": (
        grid(group=2, ID=10),
        "one-way",
        'anova "y = group"',
        ['anova "y = ID group" --random ID'],
    ),
    "counts": (
        grid(12, spray=NAMES).assign(y=np.random.default_rng(1).negative_binomial(1, 0.15, 36)),
        "one-way",
        'anova "y = spray"',
        ['glm "y = spray" --family quasipoisson'],
    ),
    "a time that is the response": (
        grid(12, method=NAMES).rename(columns={"y": "delay"}).assign(time=lambda d: noise(d, 2)),
        "one-way",
        'anova "time = method"',
        [],
    ),
    "centre points": (
        around_a_centre([*CORNERS, *[(0, 0)] * 4]),
        "two-level design, with centre points",
        'effects "y = heat|time"',
        [],
    ),
    "central composite": (
        around_a_centre([*CORNERS, *STAR, *[(0, 0)] * 5]),
        "response surface",
        'effects "y = heat|time heat*heat time*time"',
        [],
    ),
    "screening": (
        grid(**dict.fromkeys("ABCD", (-1, 1))),
        "2^4 factorial",
        'anova "y = A|B|C|D@2"',
        ['effects "y = A|B|C|D"'],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_commands_are_the_usual_ones_and_run(name, run, tables, tmp_path):
    frame, design, proposed, others = CASES[name]
    frame.to_csv(tmp_path / "d.csv", index=False)
    found = tables("describe d.csv")
    commands = [row["command"].removeprefix("emscli ") for row in (*found["proposal"], *found["alternatives"])]
    bare = [command.replace(" d.csv", "") for command in commands]
    assert bare[0] == proposed
    assert set(others) <= set(bare[1:])
    assert dict(emscli.describe(frame).sections[0].facts)["Design"] == design
    assert [run(command).exit_code for command in commands] == [0] * len(commands)


def facts(frame):
    return dict(emscli.describe(frame).sections[0].facts)


def test_unmarked_plots_are_pointed_out_at_the_top():
    frame = grid(block=4, V=NAMES, N=["low", "high"])
    assert "a split plot or a strip plot" in facts(frame)["Caution"]
    marked = facts(frame.assign(plot=frame.block.astype(str) + frame.V))
    assert "Caution" not in marked and "12 true replicates, not 24" in marked["Replicates"]


def test_the_run_order_of_a_sheet_shows_its_whole_plots():
    model = "block A|B block*A"
    sheet = emscli.layout(model, levels="block=4,A=3,B=4", random="block", variances="Error=1", seed=1)["layout"]
    assert emscli.describe(sheet)["proposal"]["model"][0] == f"y = {model}"


def test_imbalance_is_told_by_its_cause():
    frame = followed("rat", "week")
    assert facts(frame)["Balance"] == "balanced: 1 row for each combination of rat and week"
    assert facts(frame[1:])["Balance"] == "unbalanced: 1 of the 48 combinations of rat and week has no row"
    assert facts(frame[4:])["Balance"] == "unbalanced: 3 to 4 levels of rat in each diet"


def test_paired_columns_are_offered_for_stacking():
    frame = pd.DataFrame({"left": noise(range(10), 1), "right": noise(range(10), 2)})
    assert any("--stack condition=left,right" in note for note in emscli.describe(frame).notes)


def test_a_file_without_a_model_points_to_describe(refused):
    assert "emscli describe sample_data/tanks.csv" in refused("anova sample_data/tanks.csv")


def test_the_diagram_is_drawn(run, tmp_path):
    assert run("describe sample_data/tanks.csv --plot hasse.png").exit_code == 0
    assert (tmp_path / "hasse.png").read_bytes().startswith(b"\x89PNG")


def test_no_line_of_the_diagram_passes_behind_a_term():
    """B's line to Error passes two ranks, those of U and V."""
    report = emscli.ems("A B U(A) V(A U)", levels="A=2,B=2,U=2,V=2", random="U,V", plot=True)
    edges, *boxes = report.sections[0].panels[0].series
    places = {point for series in boxes for point in zip(series.x, series.y)}
    passing = {point for point in zip(edges.x, edges.y) if not np.isnan(point[0])} - places
    assert len(passing) == 2
    assert all(abs(x - across) >= 0.75 for x, y in passing for across, down in places if y == down)


def test_groups_lose_no_row_in_silence_and_their_commands_run(run, tables):
    frame = grid(copies=2, size=["5' 3\"", "tall", None], trt=NAMES)
    frame.to_csv("sizes.csv", index=False)
    assert "Dropped 6 rows for missing values in 'size'" in run("describe sizes.csv --by size").stderr
    command = tables("describe sizes.csv --by size")["proposal"][0]["command"]
    assert tables(command.removeprefix("emscli "))["fit"][0]["mean"] == pytest.approx(frame.y[:6].mean())


def test_complete_repeated_measures_are_offered_their_corrections(tables):
    frame = grid(subject=6, drug=NAMES, task=["easy", "hard"])
    frame.to_csv("within.csv", index=False)
    (command,) = [row["command"] for row in tables("describe within.csv")["alternatives"] if "sphericity" in str(row)]
    assert command == 'emscli anova within.csv "y = drug|task" --repeated drug,task --subject subject'
    assert "sphericity" in tables(command.removeprefix("emscli "))
