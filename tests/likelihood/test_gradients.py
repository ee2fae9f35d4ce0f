"""The derivatives that the search and the standard errors use, against differences of the likelihood itself."""

import numpy as np
import pytest
from pytest import approx
from studies import grid, respond

import emscli
from emscli.likelihood import generalized_mixed, maximize
from emscli.likelihood.families import FAMILIES
from emscli.likelihood.optimize import coordinates_at, hessian
from emscli.likelihood.structures import STRUCTURES

SLOPES = "y ~ A + x + (1 + x|G) + (1|H)"


class Caught(Exception):
    pass


@pytest.fixture
def first_point(monkeypatch):
    """The start of an analysis's search, which is no optimum, and the space of its parameters."""

    def stop(point, space, **_):
        raise Caught(point, space)

    def run(analysis, *arguments, **options):
        monkeypatch.setattr("emscli.likelihood.mixed.direct_maximum", lambda *_: None)
        for module in (maximize, generalized_mixed):
            monkeypatch.setattr(module, "minimize", stop)
        with pytest.raises(Caught) as caught:
            analysis(*arguments, **options)
        return caught.value.args

    return run


def study():
    rng = np.random.default_rng(1)
    frame = respond(rng, grid(G=12, H=4, A=2).sample(frac=0.85, random_state=1), G=1, H=2)
    x = rng.normal(size=len(frame))
    return frame.assign(x=x, y=frame.y + x * rng.normal(size=13)[frame.G], S=2 * frame.G + frame.A)


def differences(point, value):
    rows = []
    for step in np.diag(1e-5 * np.maximum(np.abs(point.parameters), 0.01)):
        ahead, behind = point.moved(point.parameters + step), point.moved(point.parameters - step)
        rows.append((value(ahead) - value(behind)) / (2 * step.sum()))
    return np.array(rows)


def assert_exact_gradient(point):
    assert point.gradient == approx(differences(point, lambda each: each.deviance), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("model", [SLOPES, "y ~ A + (1|G) + (1|H)"])
def test_random_terms(first_point, model, method, route):
    point, _ = first_point(emscli.mixed, study(), model, method=method)
    assert_exact_gradient(point)
    assert point.exact == approx(differences(point, lambda each: each.gradient), rel=1e-5, abs=1e-6)


def test_the_hessian_of_a_large_model_is_that_of_a_small_one(first_point, monkeypatch):
    start, space = first_point(emscli.mixed, study(), SLOPES)
    monkeypatch.undo()
    point = maximize.minimize(start, space).point
    exact = hessian(point, coordinates_at(point, space), central=True)
    monkeypatch.setattr("emscli.likelihood.gaussian._SMALL_Z", 0)
    assert point.exact is None
    assert hessian(point, coordinates_at(point, space), central=True) == approx(exact, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("cov", STRUCTURES)
def test_structures(first_point, cov):
    assert_exact_gradient(first_point(emscli.mixed, study(), "y ~ A + (1|G)", repeated="H", subject="S", cov=cov)[0])


@pytest.mark.parametrize(("model", "points"), [(SLOPES, 1), ("y ~ A + (1|G)", 5)])
@pytest.mark.parametrize(
    ("family", "link"), [(name, link) for name, each in FAMILIES.items() if not each.is_quasi for link in each.links]
)
def test_families_and_links(first_point, family, link, model, points):
    frame, rng = study(), np.random.default_rng(2)
    frame["y"] = rng.binomial(200, rng.beta(20, 40, len(frame)))
    options = {"trials": "n"} if family == "binomial" else {}
    point, _ = first_point(emscli.glm, frame.assign(n=200), model, family=family, link=link, points=points, **options)
    unit = np.sqrt(point.information.diagonal())
    steps = np.diag(np.minimum(1e-4 / unit, np.where(point.parameters, np.abs(point.parameters) / 1e3, np.inf)))
    slopes = [
        (point.moved(point.parameters + step).deviance - point.moved(point.parameters - step).deviance) / step.sum() / 2
        for step in steps
    ]
    assert point.gradient / unit == approx(slopes / unit, rel=1e-4, abs=1e-4)
