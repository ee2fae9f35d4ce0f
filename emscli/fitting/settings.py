"""The shared options, read and checked. `emscli.options` declares them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

from emscli import limits
from emscli.data.readers.dialect import ROW, Dialect
from emscli.errors import InputError, choose
from emscli.formula.model import Model
from emscli.formula.names import spelled, split_list
from emscli.formula.roles import Roles
from emscli.formula.values import probability, texts_of
from emscli.options import Assignments, DfMethod, Matrix, Method
from emscli.words import ROMAN, quoted


class Reading(NamedTuple):
    """How the data are read. `na` is None for the usual markers; `level_orders` holds the lists of --order NAME=..."""

    by: list[str]
    conditions: list[str]
    definitions: list[str]
    data_order: bool
    level_orders: dict[str, list[str]]
    na: list[str] | None
    stack: str | None
    summary: list[str]
    dialect: Dialect

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Reading:
        na = options.get("na")
        return cls(
            by=split_list(options.get("by")),
            conditions=texts_of(options.get("where")),
            definitions=_definitions(options.get("define")),
            data_order=_is_data_order(options.get("order")),
            level_orders=_level_orders(options.get("order")),
            na=None if na is None else split_list(texts_of(na)),
            stack=options.get("stack"),
            summary=split_list(options.get("summary")),
            dialect=Dialect.of(options),
        )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What the options say of the model and its fit. `given` names those that have a value."""

    given: frozenset[str]
    reading: Reading
    roles: Roles
    types: list[int]
    restricted: bool
    weight: str | None
    offset: str | None
    alpha: float
    method: str | None
    kenward_roger: bool
    variances: Assignments
    repeated: str | None
    subject: str | None
    structures: list[str]
    unequal: str | None
    error_covariance: Matrix
    family: str | None
    link: str | None
    trials: str | None
    points: int

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Settings:
        """Read the keywords of a command's function. Any that contradict each other are refused."""
        method = options.get("method")
        settings = cls(
            given=frozenset(name for name, value in options.items() if name != "error_covariance" and value),
            reading=Reading.of(options),
            roles=Roles(
                classes=split_list(options.get("classes")),
                covariates=split_list(options.get("covariates")),
                random=split_list(options.get("random")),
                correlated=split_list(options.get("correlated")),
                intercept=not options.get("no_intercept"),
            ),
            alpha=probability(options.get("alpha", 0.05), "--alpha"),
            types=types_of(options.get("type")),
            restricted=bool(options.get("restricted")),
            weight=options.get("weight"),
            offset=options.get("offset"),
            method=choose(method, get_args(Method), "--method") if method else None,
            kenward_roger=choose(options.get("df", "satterthwaite"), get_args(DfMethod), "--df") == "kr",
            variances=options.get("variances"),
            repeated=",".join(texts_of(options.get("repeated"))) or None,
            subject=options.get("subject") or (ROW if options.get("stack") and options.get("repeated") else None),
            structures=split_list(options.get("cov")),
            unequal=options.get("unequal"),
            error_covariance=options.get("error_covariance"),
            family=options.get("family"),
            link=options.get("link"),
            trials=options.get("trials"),
            points=_points(options.get("points")),
        )
        settings._require_consistent()
        others = ("weight", "repeated", "unequal", "family", "stack", "summary")
        given = {f"--{name}": name in settings.given for name in others}
        settings.forbid_with_known_covariance(given | {"--method anova": settings.method == "anova"})
        return settings

    def _require_consistent(self) -> None:
        if not self.repeated and (self.subject or self.structures):
            given = "--subject" if self.subject else "--cov"
            raise InputError(f"{given} describes repeated measures. Name the time factor in --repeated.")
        if self.repeated and not self.subject:
            raise InputError("--repeated needs --subject, the term whose levels are measured repeatedly.")
        patterned = next((f"--{name}" for name in ("repeated", "unequal") if name in self.given), "")
        outside = "--method anova" if self.method == "anova" else ""
        if self.variances:
            outside = "--variances"
        if patterned and outside:
            raise InputError(f"{patterned} needs a fit by likelihood. Leave out {outside}.")
        if self.variances and self.method == "anova":
            raise InputError("--variances gives what --method anova would estimate. Keep one of them.")
        if self.family is None and (self.link or self.trials or self.points > 1):
            raise InputError("--link, --trials and --points belong to a generalized model. Add --family.")
        if self.family and (patterned or outside):
            cure = f"Leave out {patterned or outside}."
            raise InputError(f"--family fits by maximum likelihood, with no pattern in the errors. {cure}")

    def forbid_with_known_covariance(self, options: Mapping[str, bool]) -> None:
        """Beside --error-covariance, refuse the first of these options that is given."""
        given = [option for option, is_given in options.items() if is_given]
        if given and self.error_covariance is not None:
            raise InputError(f"{given[0]} cannot allow for the known V of --error-covariance. Keep one of them.")

    @property
    def naming_columns(self) -> list[str]:
        """The values of the options that name columns."""
        reading = self.reading
        named = [self.weight, self.offset, self.repeated, self.subject, self.unequal, self.trials, reading.stack]
        return [*filter(None, named), *reading.by, *reading.summary, *reading.definitions]

    def idle_options(self, command: str, models: Sequence[Model]) -> Iterator[tuple[str, str]]:
        """Each option that was given but does not apply to this analysis, with the reason."""
        has_random = any(model.random_terms for model in models)
        has_variances = bool(has_random or self.repeated or self.unequal)
        if self.restricted and not has_random:
            yield "--restricted", "the model has no random term"
        elif self.restricted and command == "estimable":
            yield "--restricted", "the hypotheses are the same in both mixed models"
        if self.points > 1 and not has_random:
            yield "--points", "the model has no random term to integrate over"
        reason = self._why_no_estimates(has_variances or command == "mixed")
        if reason and self.method and not (self.family and self.method == "ml"):
            yield f"--method {self.method}", reason
        if self.kenward_roger and command in ("varcomp", "gauge", "compare"):
            yield "--df kr", f"`{command}` has no test that it could adjust"
        elif self.kenward_roger and reason:
            yield "--df kr", reason
        elif self.kenward_roger and self.method == "ml":
            yield "--df kr", "Kenward and Roger's correction is for REML, and leaves the bias of ML. Use --method reml"
        by_moments = has_variances and (self.method == "anova" or (command == "varcomp" and not self.method))
        if "type" in self.given and command in ("means", "contrast", "compare", "varcomp") and not by_moments:
            yield "--type", "here it chooses the mean squares of --method anova alone"

    def _why_no_estimates(self, has_variances: bool) -> str:
        """Why no variance is estimated by a method that could be chosen; empty if some are."""
        if self.family:
            return "a generalized model is fitted by maximum likelihood, with its own tests"
        if self.variances:
            return "the variances are known"
        return "" if has_variances else "the model has no random term, so least squares is exact"


def types_of(value: Any) -> list[int]:
    """The types of sums of squares, in the order given; Type III if none is."""
    arabic = {roman: str(number) for number, roman in ROMAN.items()}
    texts = [arabic.get(text.upper(), text) for text in split_list(texts_of(value))]
    return list(dict.fromkeys(int(choose(text, arabic.values(), "--type")) for text in texts)) or [3]


def _points(value: Any) -> int:
    """The number of points of quadrature. One is Laplace's approximation."""
    if value is None:
        return 1
    if isinstance(value, bool) or str(value) not in map(str, range(1, limits.POINTS + 1)):
        raise InputError(f"--points cannot be {quoted(str(value))}. Give a whole number from 1 to {limits.POINTS}.")
    return int(value)


def _definitions(define: Assignments) -> list[str]:
    if isinstance(define, Mapping):
        return [f"{spelled(name)} = {formula}" for name, formula in define.items()]
    return texts_of(define)


def _is_data_order(order: Assignments) -> bool:
    words = [] if isinstance(order, Mapping) else [text for text in texts_of(order) if "=" not in text]
    for word in words:
        if word not in ("sorted", "data"):
            raise InputError(f"--order cannot be {quoted(word)}. Give sorted, data, or a list: visit=pre,mid,post.")
    return words[-1:] == ["data"]


def _level_orders(order: Assignments) -> dict[str, list[str]]:
    if isinstance(order, Mapping):
        lists = [(str(name), _labels(levels)) for name, levels in order.items()]
    else:
        pairs = (text.partition("=") for text in texts_of(order) if "=" in text)
        lists = [(name.strip(), _labels(levels)) for name, _, levels in pairs]
    for name, labels in lists:
        if not name or not labels or len(set(labels)) < len(labels):
            raise InputError("--order needs a factor and each of its levels once, as in visit=pre,mid,post.")
    if len(dict(lists)) < len(lists):
        raise InputError("--order lists the levels of one factor twice. Keep one list.")
    return dict(lists)


def _labels(levels: Any) -> list[str]:
    """Levels from a list, or from a text with commas between them and backticks round any that holds a comma."""
    if isinstance(levels, str):
        return [label.strip("`") for label in split_list(levels)]
    return [str(label) for label in levels]
