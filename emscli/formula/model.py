"""From a model string and its options to a Model: the two sides, the roles of variables, the random terms."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from emscli import limits
from emscli.errors import InputError
from emscli.formula.effects import Effect, Mentions, limit_terms
from emscli.formula.expression import Expression, ExpressionParser
from emscli.formula.names import Names
from emscli.formula.sas import SasParser
from emscli.formula.terms import ERROR, INTERCEPT, Model, Term
from emscli.formula.tokens import Stream
from emscli.formula.wilkinson import WilkinsonParser
from emscli.words import listing, quoted, suggest


@dataclass(frozen=True)
class Roles:
    """What the options say of the variables. `structural` names those in --repeated, --subject or --unequal."""

    classes: Sequence[str] = ()
    covariates: Sequence[str] = ()
    random: Sequence[str] = ()
    structural: Sequence[str] = ()
    numeric: Sequence[str] = ()  # covariates in another model of the same data
    intercept: bool = True
    new_response: bool = False  # the response need not be a column
    spare_random: bool = False  # --random may name what only another model has


def parse_model(text: str, names: Names, roles: Roles) -> Model:
    """Parse a model in either notation."""
    stream = Stream(text)
    signs = [token for token in stream.tokens if token.kind == "symbol" and token.text in ("=", "~")]
    if len(signs) > 1:
        raise stream.error("there is more than one '=' or '~'. Keep one, between response and terms.", signs[1])
    responses = _left_side(stream, names, roles.new_response) if signs else ()
    if stream.at_end():
        raise stream.error("the terms are missing. Write them as in 'y = A B A*B', or 'y = 1' for a mean alone.")
    mentions, intercept = Mentions(), roles.intercept
    response_columns = [column for response in responses for column in response.columns]
    if signs and signs[0].text == "~":
        parser = WilkinsonParser(stream, names, mentions, response_columns)
        effects, groups = parser.right_side(), []
        intercept = intercept and parser.intercept
    else:
        effects, groups = [], SasParser(stream, names, mentions).right_side()
    for response in responses:
        if len(response.columns) == 1 and (name := response.columns[0]) in mentions.variables:
            raise InputError(f"In the model, {quoted(name)} is on both sides. Remove it from the terms.")

    known = Names(names.names, names.kind)
    random = [parse_effect(item, known, "--random") for item in roles.random]
    classes = [known.find(name, "--class") for name in roles.classes]
    covariates, assumed = _covariates(mentions, roles, known, classes, random)
    effects += [effect for group in groups for effect in group.expand(covariates.__contains__)]
    assumed -= {name for effect in effects for name in effect.nested}  # nothing is nested in a measurement
    order = [name for name in dict.fromkeys([*classes, *mentions.variables]) if name in mentions.variables]
    terms = _terms(effects, order, covariates)
    terms = _mark_random(terms, [*zip(roles.random, random)], covariates, roles.spare_random)
    if not terms and not intercept:
        raise InputError("The model has no terms and no intercept. Add one or the other.")
    factors = tuple(name for name in order if name not in covariates)
    values = {name: value for name, value in mentions.variables.items() if name in covariates}
    model = Model(text, responses, (), intercept, factors, values, frozenset(assumed), frozenset(mentions.groups))
    return model.with_terms(terms)


def _left_side(stream: Stream, names: Names, may_be_new: bool) -> tuple[Expression, ...]:
    parser = ExpressionParser(stream, names, may_be_new=may_be_new)
    responses = []
    if stream.peek().text == "cbind" and stream.at("(", ahead=1):
        stream.take()
        with stream.brackets():
            responses.append(parser.sum())
            while stream.accept(","):
                responses.append(parser.sum())
    while not stream.accept("=", "~"):
        start = stream.peek()
        responses.append(parser.sum())
        if not responses[-1].columns:
            raise stream.error("the response uses no column. Put a name that is a number in backticks.", start)
        stream.accept(",")
    return tuple(dict.fromkeys(responses))


def parse_effect(text: str, names: Names, option: str) -> Effect:
    """One term given in an option, in either notation's spelling."""
    if found := names.matches(text):
        return Effect((found[0],))
    stream = Stream(text, option)
    stream.tokens = [t._replace(text="*") if t.kind == "symbol" and t.text == ":" else t for t in stream.tokens]
    effect = SasParser(stream, names, Mentions()).effect()
    if not stream.at_end():
        raise stream.expected("one term, such as A, A*B or B(A),")
    return effect


def variable_names(model: Model) -> Names:
    """The names by which options refer to a model's variables."""
    columns = (column for value in model.covariates.values() for column in value.columns)
    return Names(dict.fromkeys([*model.factors, *model.covariates, *columns]), "variable")


def match_term(effect: Effect, terms: Iterable[Term]) -> Term | None:
    """The term that an effect spells. A nested term may go by its inner factors alone, `run` for `run(day)`."""
    written, candidates = sorted(effect.crossed + effect.nested), list(terms)
    exact = [term for term in candidates if sorted((*term.covariates, *term.factors)) == written]
    short = [term for term in candidates if sorted(term.covariates + term.crossed) == written]
    return exact[0] if exact else short[0] if len(short) == 1 else None


def find_term(text: str, model: Model, option: str, terms: Sequence[Term], kind: str = "term") -> Term:
    """The one of `terms` that an option names. They may include Error and the intercept."""
    text = text.strip()
    for term in terms:
        if term.name == text or (term in (ERROR, INTERCEPT) and term.name.lower() == text.lower()):
            return term
    names = Names(variable_names(model).names, "variable", open_ended=True)
    if found := match_term(parse_effect(text, names, option), terms):
        return found
    hint = suggest(text, (term.name for term in terms), kind + "s")
    raise InputError(f"In {option}, {quoted(text)} is not a {kind} of the model. {hint}")


def _covariates(
    mentions: Mentions, roles: Roles, known: Names, classes: list[str], random: list[Effect]
) -> tuple[set[str], set[str]]:
    """The variables that are covariates, and those that are factors by default alone."""
    either = Names(dict.fromkeys([*known.names, *mentions.variables]), known.kind)
    declared = {either.find(name, "--covariate") for name in roles.covariates}
    if both := [name for name in classes if name in declared]:
        raise InputError(f"{quoted(both[0])} is in both --class and --covariate. Keep it in one.")
    grouping = {*mentions.factors, *roles.structural}
    for effect in random:
        # Under --class, the x of `--random x*subject` stays a covariate.
        grouping.update(effect.nested, () if classes and len(effect.crossed) > 1 else effect.crossed)
    covariates, assumed = set(), set()
    for name in mentions.variables:
        if name in mentions.numeric and (name in classes or name in mentions.factors - declared):
            raise InputError(f"{quoted(name)} is a factor, so it cannot be squared or crossed with itself.")
        if name in mentions.slopes and name in classes:
            cure = f"For a random interaction write (1|g:{name})."
            raise InputError(f"Random slopes on the factor {quoted(name)} are correlated, and not supported. {cure}")
        if name in declared or name in mentions.numeric or name in mentions.slopes:
            covariates.add(name)
        elif name in classes or name in grouping:
            continue
        elif classes and declared:
            raise InputError(f"{quoted(name)} is in neither --class nor --covariate. Add it to one of them.")
        elif classes or name in roles.numeric:
            covariates.add(name)
        elif not declared:
            assumed.add(name)
    return covariates, assumed


def _terms(effects: Iterable[Effect], order: list[str], covariates: set[str]) -> list[Term]:
    position = {name: i for i, name in enumerate(order)}.__getitem__
    terms: dict[object, Term] = {}
    for effect in effects:
        if inside := [name for name in effect.nested if name in covariates]:
            cure = "Name it in --class, or write separate slopes as x(A)."
            raise InputError(f"Nothing can be nested in {quoted(inside[0])}, which is a covariate. {cure}")
        slope = tuple(sorted((name for name in effect.crossed if name in covariates), key=position))
        crossed = sorted({name for name in effect.crossed if name not in covariates}, key=position)
        term = Term.of(slope, crossed, sorted(effect.nested, key=position), effect.random)
        size = len(slope) + len(term.factors)
        limits.require(size, limits.VARIABLES_IN_TERM, "A term of the model has {} variables", "Use fewer.")
        terms.setdefault(term.key, term)
        limit_terms(terms)
    return list(terms.values())


def _mark_random(terms: list[Term], named: list[tuple[str, Effect]], covariates: set[str], spare: bool) -> list[Term]:
    """Make random every term that includes a random one."""
    own = [Counter((*term.covariates, *term.factors)) for term in terms]
    seeds = [variables for term, variables in zip(terms, own) if term.random]
    for text, effect in named:
        seed = Counter(effect.crossed + effect.nested)
        if set(seed) <= covariates:
            raise InputError(f"--random names {quoted(text)}, a covariate. For random slopes name their factor.")
        if not spare and not any(seed <= variables for variables in own):
            raise InputError(
                f"--random names {quoted(text)}, which is in no term of the model. "
                f"Add it to the model, or choose from {listing(terms, last='or') or 'its terms'}."
            )
        seeds.append(seed)
    return [replace(term, random=any(seed <= variables for seed in seeds)) for term, variables in zip(terms, own)]
