"""The options of `anova` on repeated measures, resolved against the columns."""

from dataclasses import replace

from emscli.errors import InputError
from emscli.fitting.study import Study
from emscli.formula.lookup import parse_effect, variable_names
from emscli.formula.model import Model
from emscli.formula.names import spelled, split_list
from emscli.formula.repeated import RepeatedMeasures
from emscli.options import Items
from emscli.words import listing, quoted


def parse_with_strata(study: Study, text: str) -> Model:
    """The model, with the error strata of --repeated and --subject if they were given."""
    settings = study.settings
    if not (settings.repeated and settings.subject):
        return study.parse(text)
    within = list(dict.fromkeys(study.column(name, "--repeated") for name in split_list(settings.repeated)))
    subject = parse_effect(settings.subject, study.names, "--subject")
    if both := [name for name in within if name in subject.variables]:
        raise InputError(f"{quoted(both[0])} is in both --repeated and --subject. Keep it in --repeated.")
    repeated = RepeatedMeasures(subject, within)
    model = study.parse(text, replace(settings.roles, structural=repeated.columns, repeated=repeated))
    if absent := [name for name in within if name in model.random_factors]:
        verb, them = ("is", "it") if len(absent) == 1 else ("are", "them")
        warning = (
            f"{listing(absent)} {verb} in --repeated but not in the model, and so {verb} taken as random and not "
            f"tested. To test {them}, cross the model's terms with {'|'.join(map(spelled, absent))}."
        )
        return replace(model, warnings=(*model.warnings, warning))
    return model


def observed_variables(observed: Items, model: Model) -> frozenset[str]:
    """The factors and covariates of the model that --observed names, or that are computed from such a column."""
    names = {variable_names(model).find(name, "--observed") for name in split_list(observed)}
    variables = {**model.variables, **model.covariates}
    return frozenset(name for name, each in variables.items() if name in names or names.intersection(each.columns))
