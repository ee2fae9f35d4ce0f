"""Setting up a generalized linear model: its family, its link, and a response that the family allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emscli.arrays import Bools, Floats
from emscli.data.levels import level_values
from emscli.data.observations import Observations
from emscli.errors import InputError, choose
from emscli.fitting.generalized_notes import (
    boundary_warnings,
    dispersion_notes,
    separation_warnings,
    uniform_level_warnings,
)
from emscli.fitting.mixed_notes import unvarying_slope_notes
from emscli.fitting.random_terms import estimable_model
from emscli.fitting.settings import Settings
from emscli.fitting.singular import lost_rank_notes, zero_variance_note
from emscli.fitting.specification import Fitted, GeneralizedSpec
from emscli.fitting.study import Sample, Study, total_offset
from emscli.formula.expression import Expression
from emscli.formula.model import Model
from emscli.likelihood.families import FAMILIES, Binomial, Gamma, NegativeBinomial, Poisson
from emscli.likelihood.generalized import GeneralizedFit
from emscli.likelihood.generalized_mixed import GeneralizedMixedFit
from emscli.likelihood.links import LINKS
from emscli.likelihood.response import Response
from emscli.linear.design import Design
from emscli.words import count, listing, quoted

_SUCCESS = ("yes", "y", "true", "t", "success", "pass", "present", "positive", "event", "case")


def link_name(settings: Settings) -> str:
    """The link that was asked for, else the family's usual one."""
    links = FAMILIES[choose(str(settings.family), FAMILIES, "--family")].links
    return choose(settings.link or links[0], links, f"With --family {settings.family}, --link")


def read_for_family(study: Study, models: Sequence[Model]) -> None:
    """Read single rows, with their trials and offset. A binomial response may be two labels."""
    settings = study.settings
    link_name(settings)
    family = FAMILIES[str(settings.family)]
    if family.is_quasi and (random := [term for model in models for term in model.random_terms]):
        cure = "Use --family binomial, poisson or negbin. A random term with one level for each row adds dispersion."
        raise InputError(f"--family {settings.family} has no likelihood, which random terms ({random[0]}) need. {cure}")
    binomial = isinstance(family, Binomial)
    if settings.trials and not binomial:
        raise InputError("--trials is for --family binomial. For a count's exposure use --offset.")
    extras = {"trials": study.quantity(settings.trials, "--trials")} if settings.trials else {}
    if binomial and models[0].bound and len(models[0].responses) > 1:
        if settings.trials or len(models[0].responses) > 2:
            raise InputError("A binomial cbind() holds the successes and the failures alone, and needs no --trials.")
        successes, failures = models[0].responses
        extras["trials"] = Expression(f"{successes.name} + {failures.name}", "number", "add", (successes, failures))
        models = [replace(model, responses=(successes,)) for model in models]
    if offset := total_offset(models):
        extras["offset"] = offset
    as_written = all(response.is_column or response.kind == "label" for response in models[0].responses)
    study.read(models, extras=extras, keep_rows="--family", labelled=binomial and "trials" not in extras and as_written)


def fit_generalized(specification: GeneralizedSpec, sample: Sample) -> Fitted[GeneralizedFit]:
    """Fit a generalized linear or mixed model by maximum likelihood. An impossible response is refused."""
    rows, facts = sample.rows, [("Family", f"{specification.family}, {specification.link} link")]
    y, success = _values(rows, sample.response_name)
    if success:
        facts.append(("Success", f"{sample.response_name} = {success}"))
    response = _response(specification, sample, y)
    # The weights go to the response, and the design keeps the user's own columns.
    powers = {monomial: values / rows.root for monomial, values in rows.powers.items()}
    unweighted = replace(rows, powers=powers, y=response.y, shift=0.0, log_weight=0.0)
    model, notes = estimable_model(specification.model, unweighted)
    fit: GeneralizedFit
    warnings = []
    if model.random_terms:
        points = specification.points
        fit = mixed = GeneralizedMixedFit(Design(model, unweighted), response, points)
        method = f"adaptive quadrature on {points} points" if points > 1 else "Laplace's approximation"
        facts.append(("Method", f"ML, by {method}"))
        notes += filter(None, [zero_variance_note(mixed.variances), *lost_rank_notes(model, mixed.variances)])
        notes += unvarying_slope_notes(mixed.whole, mixed.variances)
        warnings += uniform_level_warnings(mixed)
    else:
        fit = GeneralizedFit(Design(model, unweighted), response)
    warnings += [*separation_warnings(fit, sample.sheet), *boundary_warnings(fit, sample.sheet)]
    return Fitted(model, fit, facts, [*notes, *dispersion_notes(fit)], warnings)


def _response(specification: GeneralizedSpec, sample: Sample, y: Floats) -> Response:
    rows, name, family = sample.rows, quoted(sample.response_name), FAMILIES[specification.family]
    response = Response(
        family=family,
        link=LINKS[specification.link],
        y=y,
        trials=rows.extras.get("trials", np.ones(len(y))),
        weights=rows.root**2,
        offset=rows.extras.get("offset", np.zeros(len(y))),
    )
    if family.is_quasi:
        return _as_quasi(response, sample)
    if isinstance(family, Binomial):
        return _as_proportions(response, sample, specification.weight)
    if isinstance(family, Poisson):
        kind = "negative binomial" if isinstance(family, NegativeBinomial) else "Poisson"
        rule = f"{name} must be a count; for a rate use --offset."
        _require(sample, _is_whole(y) & (y.round() >= 0), y, f"a {kind} response. {rule}")
        return replace(response, y=y.round())
    if isinstance(family, Gamma):
        _require(sample, y > 0, y, f"a gamma response. {name} must be above 0.")
    return response


def _as_quasi(response: Response, sample: Sample) -> Response:
    """A response that need not be whole, since only its mean and variance are modelled."""
    name, y, trials = quoted(sample.response_name), response.y, response.trials
    y = np.where(_is_whole(y), y.round(), y)
    if isinstance(response.family, Poisson):
        _require(sample, y >= 0, y, f"a quasi-Poisson response. {name} must be 0 or more.")
        return replace(response, y=y)
    _require(sample, trials > 0, trials, "a number of trials. Give numbers above 0, or drop the row.")
    allowed = "from 0 to its trials" if "trials" in sample.rows.extras else "from 0 to 1; counts need --trials"
    _require(sample, (y >= 0) & (y <= trials), y, f"a quasi-binomial response. {name} must be {allowed}.")
    return replace(response, y=y / trials)


def _require(sample: Sample, good: Bools, values: Floats, problem: str) -> None:
    if not good.all():
        row, sheet = good.argmin(), sample.sheet
        place = f"{sheet.name}, {sheet.unit} {sample.rows.lines[row]}"
        raise InputError(f"{place}: {values[row]:.10g} is impossible as {problem}")


def _is_whole(y: Floats) -> Bools:
    whole: Bools = np.abs(y - y.round()) <= 1e-12 * (1 + np.abs(y).max())
    return whole


def _as_proportions(response: Response, sample: Sample, weight: str | None) -> Response:
    """A binomial response as successes over trials."""
    successes, trials, weights = response.y, response.trials, response.weights
    name, counted = sample.response_name, "trials" in sample.rows.extras
    if weight and not counted and ((successes > 1e-12) & (successes < 1 - 1e-12)).any():
        # As in R, the weights of proportions are their trials.
        trials = np.where(np.isclose(weights, weights.round()), weights.round(), weights)
        successes, weights = successes * trials, np.ones(len(trials))
        name, counted = f"{name} times {weight}", True
    cure = "Give whole numbers from 1, or drop the row."
    _require(sample, (trials >= 1) & (trials % 1 == 0), trials, f"a number of trials. {cure}")
    allowed = "0 or 1; counts need --trials, and proportions --weight"
    if counted:
        allowed = "a whole number from 0 to its trials"
    possible = _is_whole(successes) & (successes.round() >= 0) & (successes.round() <= trials)
    _require(sample, possible, successes, f"a binomial response. {quoted(name)} must be {allowed}.")
    return replace(response, y=successes.round() / trials, trials=trials, weights=weights)


def _values(rows: Observations, name: str) -> tuple[Floats, str]:
    """The response as numbers. If it has two labels, also the one that means success, and so is 1."""
    if name not in rows.factors:
        return rows.values(), ""
    labels, codes = rows.factors[name].labels, rows.factors[name].codes
    if (values := level_values(labels)) is not None:
        return np.array(values)[codes], ""
    if len(labels) != 2:
        found = f"{count(len(labels), 'label')}: {listing(map(quoted, labels))}"
        raise InputError(f"A binomial response has two labels, and {quoted(name)} has {found}. Recode it.")
    named = [label for label in labels if label.lower() in _SUCCESS]
    success = named[0] if len(named) == 1 else labels[1]
    return np.array([float(label == success) for label in labels])[codes], success
