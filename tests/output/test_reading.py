"""What a reader sees: figures that could be taken for others, wide tables, and the picture of a covariate."""

import numpy as np
import pytest
from studies import grid, respond, said

import emscli


def sloped():
    rng = np.random.default_rng(3)
    frame = grid(A=2, rep=9).assign(x=rng.uniform(5, 9, 18))
    return frame.assign(y=frame.A * frame.x + rng.normal(size=18), n=rng.poisson(9, 18))


def test_each_level_is_drawn_with_its_own_regression():
    frame = sloped()
    panel = emscli.anova(frame, "y = A|x", covariates="x", plot=True).sections[0].panels[0]
    lines = [series for series in panel.series if series.kind == "line"]
    assert len(lines) == 2
    for line, (_, part) in zip(lines, frame.groupby("A")):
        assert (line.x[0], line.x[-1]) == pytest.approx((part.x.min(), part.x.max()))
        assert line.y == pytest.approx(np.polyval(np.polyfit(part.x, part.y, 1), line.x))


@pytest.mark.parametrize(("command", "options"), [("anova", {}), ("mixed", {}), ("glm", {"family": "poisson"})])
def test_a_factor_with_its_own_slopes_is_said_to_be_tested_at_zero(command, options):
    def says_so(frame, model, **more):
        return said(getattr(emscli, command)(frame, model, covariates="x", **options, **more), "only at x = 0")

    assert says_so(sloped(), "n = A|x")
    assert not says_so(sloped(), "n = A x")
    assert not says_so(sloped(), "n = A|x", type=1)
    assert not says_so(sloped().assign(x=np.tile(np.arange(-4, 5), 2)), "n = A|x")


def test_only_an_estimated_dispersion_is_shown_and_a_p_follows_its_statistic():
    poisson, quasi = (emscli.render(emscli.glm(sloped(), "n = A", family=each)) for each in ("poisson", "quasipoisson"))
    assert "Dispersion" not in poisson and "Dispersion" in quasi
    assert next(line for line in quasi.splitlines() if line.startswith("Source")).split()[-2:] == ["F", "p"]


@pytest.mark.parametrize("unit", ["id", "subject"])
def test_a_long_denominator_wraps_in_its_column(unit):
    frame = respond(np.random.default_rng(0), grid(subject=12, phase=3, hour=4))
    frame = frame.assign(treatment=np.where(frame.subject % 2, "a", "b"), gender=np.where(frame.subject > 6, "f", "m"))
    text = emscli.render(emscli.describe(frame.rename(columns={"subject": unit}), response="y", random=unit))
    table = text.partition("Tests of the proposed model")[2].partition("Notes")[0]
    assert "MS(Error)" in table and "Error df" in table
    assert max(map(len, table.splitlines())) <= 80
