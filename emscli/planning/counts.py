"""A design given by --levels and --reps: its model, and each factor's count or names of levels."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.formula.model import Model
from emscli.formula.names import Names, split_list
from emscli.formula.parse import parse_model
from emscli.formula.values import whole_number
from emscli.options import Assignments, Count
from emscli.words import listing, quoted


@dataclass(frozen=True)
class Counts:
    """--levels and --reps. `letters` may stand for counts; that of the factor `solved` may be left out."""

    levels: Assignments
    reps: Count | None
    letters: bool = False
    solved: str | None = None

    @cached_property
    def _typed(self) -> list[tuple[str, str | list[str]]]:
        """Each name, with its count or its list of levels."""
        if isinstance(self.levels, Mapping):
            return [(str(name), _value(str(name), value)) for name, value in self.levels.items()]
        typed = []
        for item in split_list(self.levels):
            name, _, value = (part.strip() for part in item.rpartition("="))
            if not (name and value):
                example = "A=3,B=5, or with names variety=Ash/Elm/Oak"
                raise InputError(f"In --levels, {quoted(item)} should be a name and a value, as in {example}.")
            typed.append((name, _value(name, value)))
        return typed

    def model(self, text: str, settings: Settings) -> Model:
        """The model, which must be one that counts alone can describe."""
        for option in ("weight", "offset", "by", "stack", "summary", "where", "define"):
            if option in settings.given:
                raise InputError(f"--{option} names columns, so it needs a layout file in place of --levels.")
        names = Names([name.strip("`") for name, _ in self._typed], "factor", open_ended=True)
        model = parse_model(text, names, settings.roles)
        if model.covariates:
            raise InputError(f"The covariate {quoted(next(iter(model.covariates)))} needs values. Give a layout file.")
        _require_whole_nesting(model)
        return replace(model, stratified=model.has_error_terms)

    def given(self, model: Model) -> dict[str, Count]:
        """The count of each factor that has one."""
        names, counts = Names(model.factors, "factor"), dict[str, Count]()
        for name, value in self._typed:
            if (factor := names.find(name, "--levels")) in counts:
                raise InputError(f"--levels gives {quoted(factor)} twice. Keep one.")
            counts[factor] = len(value) if isinstance(value, list) else self._count(value, f"--levels {name}")
        return counts

    def names(self, model: Model) -> dict[str, list[str]]:
        """The levels of each factor that has names for them."""
        factors = Names(model.factors, "factor")
        return {factors.find(name, "--levels"): value for name, value in self._typed if isinstance(value, list)}

    @property
    def replicates(self) -> Count:
        return self._count(1 if self.reps is None else self.reps, "--reps")

    @staticmethod
    def require_all(model: Model, counted: Collection[str]) -> None:
        """Refuse a factor without a count."""
        if missing := [factor for factor in model.factors if factor not in counted]:
            raise InputError(f"--levels gives no count for {listing(map(quoted, missing))}. Add {missing[0]}=3, say.")

    def _count(self, value: Count, option: str) -> Count:
        if self.letters and str(value).strip().isalpha():
            return str(value).strip()
        return whole_number(value, option, alternative=", or a letter" if self.letters else "")


def _value(name: str, value: object) -> str | list[str]:
    """A count as it was typed, or the names of levels from a list or from between slashes."""
    if isinstance(value, list | tuple | range) and len(value) == 1:
        value = value[0]
    if isinstance(value, list | tuple | range):
        labels = [str(label).strip() for label in value]
    elif "/" in str(value):
        labels = [label.strip() for label in str(value).split("/")]
    else:
        return str(value)
    if not labels or "" in labels or len(set(labels)) < len(labels):
        raise InputError(f"In --levels, {quoted(name)} needs each of its levels once, as in variety=Ash/Elm/Oak.")
    return labels


def _require_whole_nesting(model: Model) -> None:
    """Counts per parent mean nothing if one term nests a factor that another term uses without its parent."""
    for term in model.terms:
        if len(term.crossed) != 1:
            continue
        (inner,) = term.crossed
        loose = [outer for outer in term.nested if outer not in model.ancestors[inner]]
        others = [other for other in model.terms if loose and inner in other.factors and loose[0] not in other.factors]
        if others and inner in others[0].nested:
            raise InputError(f"{others[0]} leaves out {loose[0]}, in which {inner} is nested. Add it in the bracket.")
