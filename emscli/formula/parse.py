"""From a model string and its options to a Model: the two sides, the terms, and which of them are random."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from emscli import limits
from emscli.errors import InputError
from emscli.formula.coding import coding_notes
from emscli.formula.effects import Effect, Mentions, limit_terms
from emscli.formula.expression import Expression
from emscli.formula.lookup import parse_effect
from emscli.formula.model import Model
from emscli.formula.names import Names
from emscli.formula.polynomials import column_variables, with_parts
from emscli.formula.products import bare_name
from emscli.formula.responses import range_warning
from emscli.formula.roles import Casting, Roles
from emscli.formula.sides import Sides, read_sides
from emscli.formula.slopes import (
    correlate,
    left_of_bar,
    refuse_slopes,
    require_distinct,
    with_codings,
    without_needless_slopes,
)
from emscli.formula.terms import Term, TermKey
from emscli.words import listing, quoted


class _Kept(NamedTuple):
    """The terms that a step keeps, and notes on the others."""

    terms: list[Term]
    notes: list[str]


class _Resolved(NamedTuple):
    """The right side, once each variable has its role and its final name. `Model` explains the last three."""

    effects: list[Effect]
    variables: dict[str, Expression]
    covariates: set[str]
    assumed: frozenset[str]
    undeclared: frozenset[str]
    undeclared_strata: frozenset[str]


class _Identity(NamedTuple):
    """A fixed term and a random one are two terms, even on the same variables. So are those of two brackets."""

    key: TermKey
    random: bool
    bracket: str

    @classmethod
    def of(cls, term: Term) -> "_Identity":
        if term.slope and (term.slope.covaries or term.factors != term.slope.group.factors):
            return cls(term.key, term.random, term.slope.bracket)
        return cls(term.key, term.random, bracket="")  # one variance is the same in any bracket


def parse_model(text: str, names: Names, roles: Roles) -> Model:
    """Parse a model in either notation.

    Args:
        text: The model as typed. With `~` it is in R's notation, else in SAS's.
        names: The columns that it may use.
        roles: What the options say of the variables.

    Returns:
        The model. Whatever was merged or dropped on the way is said in its `notes`.

    Raises:
        InputError: If it cannot be read, or if it and the options contradict each other.
    """
    sides, known = read_sides(text, names, new_response=roles.new_response), names.closed()
    for column in roles.repeated.columns if roles.repeated else ():
        sides.mentions.add(names.expression(column))
    random = {item: parse_effect(item, known, "--random", plain_factors=False) for item in roles.random}
    right = _resolve(sides, Casting(sides.mentions, roles, known, list(random.values())), roles)
    _require_one_side(sides.responses, right.variables)

    distinct = _distinct_terms(right.effects, list(right.variables), right.covariates)
    unabsorbed = _without_absorbed(_with_randomness(distinct.terms, right, random, known, roles))
    intercept = roles.intercept and sides.intercept
    if not unabsorbed.terms and not intercept:
        raise InputError("The model has no terms and no intercept. Add one or the other.")
    terms = with_parts(unabsorbed.terms, right.variables)
    require_distinct(terms)

    warnings = [range_warning(response, names) for response in sides.responses]
    model = Model(
        text=text,
        responses=tuple(sides.responses if sides.bound else dict.fromkeys(sides.responses)),
        terms=(),
        intercept=intercept,
        factors=tuple(name for name in right.variables if name not in right.covariates),
        covariates=column_variables(value for name, value in right.variables.items() if name in right.covariates),
        variables=right.variables,
        in_r=sides.in_r,
        bound=sides.bound,
        offsets=tuple(dict.fromkeys(sides.mentions.offsets)),
        assumed=right.assumed,
        undeclared=right.undeclared,
        undeclared_strata=right.undeclared_strata,
        notes=(*distinct.notes, *_unused_coding_notes(sides.mentions), *unabsorbed.notes),
        warnings=tuple(warning for warning in warnings if warning),
    ).with_terms(without_needless_slopes(terms))
    if not roles.by_likelihood:
        refuse_slopes(model.terms)
    return replace(model, notes=(*model.notes, *coding_notes(model), *_offset_notes(model)))


def _resolve(sides: Sides, casting: Casting, roles: Roles) -> _Resolved:
    """Give each variable its role and its final name: factor(x) is spelt x, unless x is a slope too."""
    mentions = sides.mentions
    role_of = {name: casting.role(name) for name in mentions.variables}
    covariates = {name for name, role in role_of.items() if role == "covariate"}
    effects = sides.effects(covariates)
    if roles.repeated:
        effects += roles.repeated.strata()

    slopes = covariates & {name for effect in effects for name in effect.crossed}
    spelling = {name: column for name, column in _factor_columns(mentions).items() if column not in slopes}
    covariates -= set(spelling.values())
    in_fixed = {name for effect in effects if effect.origin == "plain" for name in effect.variables}
    nesting = {name for effect in effects for name in effect.nested}  # nothing is nested in a measurement
    return _Resolved(
        effects=[effect.renamed(spelling) for effect in effects],
        variables=_respelt(mentions.variables, spelling, casting.classes),
        covariates=covariates,
        assumed=frozenset(name for name, role in role_of.items() if role == "assumed") - nesting,
        undeclared=frozenset(name for name in in_fixed - covariates if casting.is_undeclared(name)),
        undeclared_strata=frozenset(name for name in mentions.strata - covariates if casting.is_unconfirmed(name)),
    )


def _with_randomness(
    terms: list[Term], right: _Resolved, random: Mapping[str, Effect], known: Names, roles: Roles
) -> list[Term]:
    """The terms as --random and --correlated make them. `random` holds the effect of each item of the first."""
    seeds = {item: _seed(effect, right.variables) for item, effect in random.items()}
    terms = _mark_random(terms, seeds, right.covariates, spare=roles.spare_random)
    groups = {item: parse_effect(item, known, "--correlated") for item in roles.correlated}
    random_factors = {name for seed in seeds.values() if len(seed) == 1 for name in seed}
    random_factors |= {name for term in terms if term.origin != "plain" for name in term.factors}
    return with_codings(correlate(terms, groups, random_factors, spare=roles.spare_random))


def _unused_coding_notes(mentions: Mentions) -> list[str]:
    if not mentions.codings:
        return []
    cure = "To choose the level that the solution sets to zero, list it last in --order NAME=..."
    return [f"The coding in {listing(mentions.codings)} is not used: no test depends on it. {cure}"]


def _offset_notes(model: Model) -> list[str]:
    if model.offsets and model.has_error_terms:
        return ["The offset is taken off the response. With Error(), R's aov ignores it."]
    return []


def _factor_columns(mentions: Mentions) -> dict[str, str]:
    """For each variable factor(x), its column x."""
    return {
        name: variable.arguments[0].name
        for name, variable in mentions.variables.items()
        if variable.function == "factor" and variable.arguments[0].is_column
    }


def _respelt(
    variables: Mapping[str, Expression], spelling: Mapping[str, str], classes: Sequence[str]
) -> dict[str, Expression]:
    """The variables under their final names, in the order of --class, else of first mention."""
    named = {}
    for name, variable in variables.items():
        if name in spelling:
            named[spelling[name]] = variable.arguments[0]
        else:
            named[name] = variable
    return {name: named[name] for name in [*classes, *named] if name in named}


def _require_one_side(responses: Sequence[Expression], variables: Mapping[str, Expression]) -> None:
    for response in responses:
        if len(response.columns) == 1 and (name := response.columns[0]) in variables:
            raise InputError(f"In the model, {quoted(name)} is on both sides. Remove it from the terms.")


def _distinct_terms(effects: Iterable[Effect], order: list[str], covariates: set[str]) -> _Kept:
    """The different terms, and a note on any that was written twice."""
    terms: dict[_Identity, Term] = {}
    twice = []
    for effect in effects:
        term = _term(effect, order, covariates)
        identity = _Identity.of(term)
        if identity in terms:
            twice.append(terms[identity].name)
        else:
            terms[identity] = term
        limit_terms(terms)
    notes = []
    if twice:
        notes.append(f"The model has {listing(dict.fromkeys(twice))} more than once; it is fitted once.")
    return _Kept(list(terms.values()), notes)


def _term(effect: Effect, order: list[str], covariates: set[str]) -> Term:
    """The term that an effect stands for, with its variables in this order."""
    if inside := [name for name in effect.nested if name in covariates]:
        cure = "Name it in --class, or write separate slopes as x(A)."
        raise InputError(f"Nothing can be nested in {quoted(inside[0])}, which is a covariate. {cure}")
    slope = tuple(sorted((name for name in effect.crossed if name in covariates), key=order.index))
    crossed = sorted({name for name in effect.crossed if name not in covariates}, key=order.index)
    term = Term.of(slope, crossed, sorted(effect.nested, key=order.index), origin=effect.origin)
    size = len(slope) + len(term.factors)
    limits.require(size, limits.VARIABLES_IN_TERM, "A term of the model has {} variables", "Use fewer.")
    if term.random and not term.factors:
        raise InputError(f"{quoted(term.name)} is in Error(), so it must be a factor. Take it out of --covariate.")
    term = replace(term, atoms=effect.atoms)
    return left_of_bar(term, effect.bar) if effect.bar else term


def _seed(effect: Effect, variables: Mapping[str, Expression]) -> Counter[str]:
    """The variables of an item of --random. A column that is both a slope and a factor is, alone, the factor."""
    names = []
    for name in effect.variables:
        if f"factor({name})" in variables and len(effect.variables) == 1:
            names.append(f"factor({name})")
        else:
            names.append(name if name in variables else bare_name(name))
    return Counter(names)


def _mark_random(
    terms: list[Term], seeds: Mapping[str, Counter[str]], covariates: set[str], *, spare: bool
) -> list[Term]:
    """Make random every term that includes an item of --random."""
    own = [Counter((*term.covariates, *term.factors)) for term in terms]
    for text, seed in seeds.items():
        if set(seed) <= covariates:
            raise InputError(f"--random names {quoted(text)}, a covariate. For random slopes name their factor.")
        if not spare and not any(seed <= variables for variables in own):
            raise InputError(
                f"--random names {quoted(text)}, which is in no term of the model. "
                f"Add it to the model, or choose from {listing(terms, last='or') or 'its terms'}."
            )
    marked: dict[_Identity, Term] = {}
    for term, variables in zip(terms, own):
        cast = replace(term, random=term.random or any(seed <= variables for seed in seeds.values()))
        marked.setdefault(_Identity.of(cast), cast)
    return list(marked.values())


def _without_absorbed(terms: list[Term]) -> _Kept:
    """The terms less the random ones of (1|g) or Error() that a fixed one spans, with a note on each."""
    fixed = [term for term in terms if not term.random]
    kept, notes = [], []
    for term in terms:
        hosts = [other for other in fixed if term.origin != "plain" and other.spans(term)]
        if hosts:
            smallest = min(hosts, key=lambda host: len(host.factors))
            notes.append(absorption_note(term, [smallest]))
        else:
            kept.append(term)
    return _Kept(kept, notes)


def absorption_note(term: Term, hosts: Sequence[Term]) -> str:
    """The note on a random term that is left out, since the fixed terms `hosts` span it."""
    fixed = listing(hosts)
    return (
        f"The random term {term} is left out: it is absorbed by the fixed {fixed}, whose test then includes its "
        f"variation. For its variance, drop {fixed} from the fixed terms."
    )
