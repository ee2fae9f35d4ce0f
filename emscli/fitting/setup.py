"""From the options to specifications: parse the models, read the data that they need, and say what is to be fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from emscli.errors import InputError, choose
from emscli.fitting.settings import Settings
from emscli.fitting.specification import ErrorPattern, GeneralizedSpec, LinearSpec, MixedSpec, Specification
from emscli.fitting.study import Study
from emscli.formula.lookup import parse_effect
from emscli.formula.model import Model
from emscli.options import Data
from emscli.words import quoted


class Setup:
    """Some models, and the rows that they can all use.

    Args:
        data: A path or a frame.
        texts: The models as typed.
        settings: The options.
        keep_rows: The option that needs single observations, if any does.
    """

    def __init__(self, data: Data, texts: Sequence[str], settings: Settings, *, keep_rows: str = "") -> None:
        self.settings = settings
        self.study = Study(data, settings, texts)
        self._errors = self._error_pattern()
        self.models = self._parse(texts)
        if settings.restricted and any(model.random_terms for model in self.models):
            raise InputError("Generalized least squares needs the unrestricted model. Leave out --restricted.")
        if settings.family:
            from emscli.fitting.generalized import read_for_family

            read_for_family(self.study, self.models)
        else:
            keep_rows = "--repeated" if settings.repeated else keep_rows
            self.study.read(self.models, factors=self._errors.columns, keep_rows=keep_rows)

    @property
    def model(self) -> Model:
        """The first model, which is the only one but in `compare`."""
        return self.models[0]

    def _error_pattern(self) -> ErrorPattern:
        settings, study = self.settings, self.study
        subject = parse_effect(settings.subject, study.names, "--subject") if settings.subject else None
        errors = ErrorPattern(
            time=study.column(settings.repeated, "--repeated") if settings.repeated else None,
            subject=subject.crossed + subject.nested if subject else (),
            unequal=study.column(settings.unequal, "--unequal") if settings.unequal else None,
        )
        if errors.time and errors.time in errors.subject:
            raise InputError(f"{quoted(errors.time)} is in both --repeated and --subject. Keep it in --repeated.")
        return errors

    def _parse(self, texts: Sequence[str]) -> list[Model]:
        time = self._errors.time
        structural = [name for name in self._errors.columns if name != time]
        roles = replace(
            self.settings.roles, structural=structural, time=time, spare_random=len(texts) > 1, by_likelihood=True
        )
        models = [self.study.parse(text, roles) for text in texts]
        if len(models) == 1:
            return models
        # A variable that one model squares is a covariate in all.
        numeric = [name for model in models for name in model.covariates]
        models = [self.study.parse(text, replace(roles, numeric=numeric)) for text in texts]
        if any(model.responses != models[0].responses for model in models):
            raise InputError("The models have different responses, so they cannot be compared. Give them the same one.")
        terms = [{*term.factors, *term.covariates} for model in models for term in model.terms]
        for item in roles.random:
            effect = parse_effect(item, self.study.names, "--random")
            if not any({*effect.crossed, *effect.nested} <= variables for variables in terms):
                raise InputError(f"--random names {quoted(item)}, which is in none of the models. Add it to one.")
        return models

    @property
    def error_patterns(self) -> list[ErrorPattern]:
        """One for each covariance structure that was asked for."""
        if not self._errors.time:
            return [self._errors]
        from emscli.likelihood.structures import STRUCTURES

        names = [choose(name.lower(), STRUCTURES, "--cov") for name in self.settings.structures or ["cs"]]
        return [replace(self._errors, structure=name) for name in names]

    def require_random_effects(self) -> None:
        """Refuse --blups for a model that has nothing to predict."""
        if not self.model.random_terms:
            raise InputError("--blups predicts random effects, and the model has none. Name them in --random.")

    def is_mixed(self, model: Model) -> bool:
        return bool(model.random_terms or self._errors.columns or self.settings.variances)

    def specification(self, model: Model | None = None) -> Specification:
        """The simplest kind of fit that serves a model, by default the first."""
        model = model or self.model
        if self.settings.family:
            return self.as_generalized(model)
        return self.as_mixed(model) if self.is_mixed(model) else LinearSpec(model)

    def as_mixed(self, model: Model, errors: ErrorPattern | None = None) -> MixedSpec:
        """A fit by likelihood, even if the model has no random term."""
        settings = self.settings
        if errors is None and len(self.error_patterns) > 1:
            raise InputError("--cov takes one structure here. `emscli compare` sets several side by side.")
        return MixedSpec(
            model=model,
            method=settings.method or "reml",
            errors=errors or self.error_patterns[0],
            ss_type=settings.types[-1],
            variances=settings.variances,
            kenward_roger=settings.kenward_roger,
        )

    def as_generalized(self, model: Model) -> GeneralizedSpec:
        from emscli.fitting.generalized import link_name

        settings = self.settings
        return GeneralizedSpec(model, str(settings.family), link_name(settings), settings.weight, settings.points)
