"""What `means` is asked for, checked against the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emscli.errors import InputError
from emscli.fitting.procedure_request import procedure_of
from emscli.fitting.settings import Settings
from emscli.formula.lookup import as_factors, match_term, parse_effect, variable_names
from emscli.formula.model import Model
from emscli.formula.names import Names
from emscli.formula.terms import Term
from emscli.formula.values import assignments, number
from emscli.inference.one_way import one_way_term
from emscli.inference.procedure import Procedure
from emscli.options import Assignments
from emscli.words import listing, quoted, suggest


@dataclass(frozen=True, kw_only=True)
class MeansTarget:
    """What a request names in the model.

    Attributes:
        term: The term whose means are wanted.
        sliced: The part of it that slices them.
        values: The covariates of --at.
        levels: The factors of --at, each with its level as typed.
        trend: The covariate, or the column inside one, whose slope takes the place of the mean.
    """

    term: Term
    sliced: Term | None
    values: dict[str, float]
    levels: dict[str, str]
    trend: str | None


class MeansRequest:
    """The keywords of `emscli.means`. Those that contradict each other are refused."""

    def __init__(self, term: str, options: Mapping[str, Any], settings: Settings, *, plot: bool) -> None:
        self._term, self._options, self._settings, self.plot = term, options, settings, plot
        self.pairs, self.letters = bool(options.get("pairs")), bool(options.get("letters"))
        self.control = None if options.get("control") is None else str(options["control"])
        self.ranks = bool(options.get("ranks"))
        self.procedure: Procedure = procedure_of(options, settings.alpha, self.default_method)
        self._require_consistent()
        by_groups = {"--ranks": self.ranks, "--adjust games-howell": self.procedure.method == "games-howell"}
        settings.forbid_with_known_covariance(by_groups)

    @property
    def compares(self) -> bool:
        return self.pairs or self.letters or self.control is not None

    @property
    def title(self) -> str:
        """What the report is of."""
        return "Mean ranks" if self.ranks else "Slopes" if self._options.get("trend") else "Least-squares means"

    @property
    def idle_options(self) -> list[str]:
        """Those that were given, but would need a comparison."""
        given = [f"--{name}" for name in ("adjust", "equivalence") if self._options.get(name)]
        return [] if self.compares else given

    @property
    def default_method(self) -> str:
        """The method that controls the family-wise error of these comparisons."""
        if self.ranks:
            return "holm"
        if self._options.get("equivalence") is not None:
            return "bonferroni"
        if self.control is not None:
            return "dunnett"
        return "mvt" if self._options.get("sided") else "tukey"

    def _require_consistent(self) -> None:
        procedure = self.procedure
        named, needs = f"--adjust {procedure.method}", procedure.adjustment.needs
        if self.control is not None and (self.pairs or self.letters):
            other = "--pairs" if self.pairs else "--letters"
            raise InputError(f"--control compares with one level, and {other} compares all. Keep one.")
        if needs == "control" and self.control is None:
            raise InputError(f"{named} compares each level with one. Name that level in --control.")
        if needs == "pairs" and self.control is not None:
            raise InputError(f"{named} compares all pairs. With --control, choose --adjust dunnett.")
        if self.letters and procedure.side:
            raise InputError("--letters sums up two-sided tests. With --sided, compare by --pairs or --control.")
        if self.letters and procedure.margin is not None:
            raise InputError("--letters cannot show equivalence. With --equivalence, compare by --pairs or --control.")
        if self.ranks and procedure.margin is not None:
            raise InputError("--equivalence is a distance on the response's scale, which --ranks loses. Keep one.")
        if self.ranks and procedure.method == "games-howell":
            raise InputError(f"{named} compares means. With --ranks, choose --adjust holm.")

    def within(self, model: Model) -> MeansTarget:
        """The terms and variables that the request names. A method that does not fit the model is refused."""
        options = self._options
        term = _fixed_term(self._term, model, "--term")
        sliced = _fixed_term(options["slice"], model, "--slice") if options.get("slice") else None
        if sliced and not sliced.factors < term.factors:
            example = "--term A*B --slice A"
            if not sliced.factors & term.factors:
                example = f'--term "{sliced}*{term}"'
            raise InputError(
                f"--slice names {sliced}, which must be one of several factors in --term, as in {example}."
            )
        if self.ranks:
            self._require_one_factor(model, term)
        if self.procedure.method == "games-howell":
            self._require_cells(model, term)
        values, levels = _held(model, options.get("at"))
        _require_holdable(model, term, levels)
        trend = _trend(options["trend"], model) if options.get("trend") else None
        return MeansTarget(term=term, sliced=sliced, values=values, levels=levels, trend=trend)

    def _is_least_squares(self, model: Model) -> bool:
        settings = self._settings
        has_variances = model.random_terms or settings.repeated or settings.unequal or settings.variances
        return not (has_variances or settings.family)

    def _require_one_factor(self, model: Model, term: Term) -> None:
        if not self._is_least_squares(model):
            raise InputError(
                "--ranks is for independent rows in the groups of one fixed factor, with no other model of their "
                "spread. For blocks or random terms, `emscli anova --robust` has ranks and permutation."
            )
        if one_way_term(model) is not term:
            raise InputError(
                f"--ranks is for a model of {term} alone. With further terms, `emscli anova --robust permutation` "
                "tests without assuming normal errors."
            )

    def _require_cells(self, model: Model, term: Term) -> None:
        """Games and Howell's groups may be the cells of several factors, if the model fits each its own mean."""
        is_saturated = term in model.terms and term.factors == set(model.factors) and not model.covariates
        if self._is_least_squares(model) and is_saturated:
            return
        factor = term.crossed[0]
        cure = "Choose" if self._settings.family or self._settings.unequal else f"Give --unequal {factor} with"
        raise InputError(
            f"--adjust games-howell is for a least-squares model in which each level of {term} is one group of "
            f"independent rows. {cure} --adjust tukey."
        )


def _fixed_term(text: str, model: Model, option: str) -> Term:
    """A fixed term, or any combination of fixed factors."""
    effect = as_factors(parse_effect(text, variable_names(model), option), model)
    names, fixed = effect.crossed + effect.nested, model.fixed_part
    for name in names:
        if name in fixed.factors:
            continue
        if name in model.factors:
            raise _is_random(name, option)
        raise InputError(f"In {option}, {quoted(name)} is a covariate. Set it with --at, or get its slope by --trend.")
    if found := match_term(effect, fixed.terms):
        return found
    outer = fixed.nesting(names)
    crossed = [factor for factor in fixed.factors if factor in names and factor not in outer]
    return Term.of((), crossed, [factor for factor in fixed.factors if factor in outer])


def _is_random(name: str, option: str) -> InputError:
    return InputError(f"In {option}, {quoted(name)} is a random factor. `emscli mixed --blups` predicts its levels.")


def _covariate_names(model: Model) -> Names:
    """The covariates of the fixed part, and the columns inside them."""
    covariates = model.fixed_part.covariates
    inner = (column for covariate in covariates.values() for column in covariate.columns)
    return Names(dict.fromkeys([*covariates, *inner]), "covariate")


def _trend(text: str, model: Model) -> str:
    covariates = _covariate_names(model)
    if not covariates.matches(text) and (factors := Names(model.factors).matches(text)):
        raise InputError(
            f"In --trend, {quoted(factors[0])} is a factor. Name it in --covariate for a slope, or test its trends "
            "with `emscli contrast --poly`."
        )
    return covariates.find(text, "--trend")


def _held(model: Model, at: Assignments) -> tuple[dict[str, float], dict[str, str]]:
    """What --at gives: the values of covariates, and the levels of factors."""
    covariates, example = _covariate_names(model), "x=10 or A=low"
    variables = Names(dict.fromkeys([*covariates.names, *model.factors]), "variable")
    values, levels = {}, {}
    for typed, words in assignments(at, "--at", example):
        if not variables.matches(typed) and not variables.matches(typed.strip("`")):
            hint = suggest(typed, variables.names, "variables")
            raise InputError(f"In --at, there is no covariate or factor {quoted(typed)}. {hint}")
        name = variables.find(typed, "--at")
        if name in covariates.names:
            if len(words) > 1:
                raise InputError(f"In --at, {quoted(name)} has {len(words)} values. Give one, as in {example}.")
            values[name] = number(words[0], "--at")
        elif name in model.fixed_part.factors:
            levels[name] = " ".join(words).strip("`")
        else:
            raise _is_random(name, "--at")
    return values, levels


def _require_holdable(model: Model, term: Term, levels: Mapping[str, str]) -> None:
    for factor in levels:
        if factor in term.factors:
            raise InputError(f"{quoted(factor)} is in --term, so --at cannot hold it at one level. Keep it in one.")
        if free := sorted(model.fixed_part.ancestors[factor] - term.factors - levels.keys()):
            raise InputError(f"In --at, {quoted(factor)} is nested in {listing(free)}. Give a level of that too.")
