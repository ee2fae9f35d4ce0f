"""`emscli mixed`."""

from typing import Annotated, Literal, Unpack, get_args

from emscli.command import Command
from emscli.errors import InputError, choose
from emscli.options import Data, FitOptions, MixedOptions, Option, picture
from emscli.report import Report, Section

MIXED = Command(
    name="mixed",
    title="Mixed model",
    main_table="fixed_tests",
    most_used=["random", "covariates", "repeated", "subject", "cov", "df"],
    tests_terms=True,
    examples=[
        'sample_data/machines.csv "score = machine|person"\n--random person --df kr',
        'sample_data/growth.csv "weight = diet|week"\n--repeated week --subject animal --cov ar1',
    ],
    tolerates=FitOptions,
)
Limits = Literal["satterthwaite", "wald"]


@MIXED.declare
def mixed(
    data: Data,
    model: str,
    *,
    blups: bool = False,
    ci: Annotated[Limits, Option(heading="Fit", default="satterthwaite")] = "satterthwaite",
    fdr: bool = False,
    plot: Annotated[bool, picture("the residuals and the predicted effects")] = False,
    **options: Unpack[MixedOptions],
) -> Report:
    """Fit a mixed or repeated-measures model.

    Variance components by likelihood, tests of the fixed terms, and their generalized least-squares solution.

    Args:
        data: A path, or a frame of pandas or Polars.
        model: In SAS's notation with `random`, or in R's, "y ~ A + x + (1 + x|B)".
        blups: Add the predicted random effects.
        ci: Limits of variances.
        fdr: Add Benjamini and Hochberg's q, across the responses and groups.
        plot: Add the pictures, which a notebook and HTML show.

    Returns:
        The tables `likelihood`, `components`, `fixed_tests` and `solution`; with slopes that covary also
        `correlations`; with `repeated` also `covariance`; on request `blups`.

    Example:
        >>> report = emscli.mixed("sample_data/machines.csv", "score ~ machine + (1|person/machine)", df="kr")
        >>> report["fixed_tests"]["source"].tolist()
        ['machine']
    """
    from emscli.fitting.mixed import fit_mixed
    from emscli.fitting.settings import Settings
    from emscli.fitting.setup import Setup
    from emscli.fitting.study import Sample
    from emscli.linear.design import Design
    from emscli.tables.mixed import mixed_section
    from emscli.tables.sections import report_on
    from emscli.tables.solution import require_listable

    settings = Settings.of(options)
    choose(ci, get_args(Limits), "--ci")
    if settings.family:
        raise InputError("`mixed` fits a normal response. For another family use `glm`.")
    setup = Setup(data, [model], settings, keep_rows="--plot" if plot else "")
    if blups:
        setup.require_random_effects()
    specification = setup.as_mixed(setup.model)

    def analyse(sample: Sample) -> Section:
        require_listable(Design(setup.model.fixed_part, sample.rows))
        return mixed_section(fit_mixed(specification, sample), sample, settings, ci=ci, blups=blups, plot=plot)

    return report_on(MIXED, setup.study, analyse, fdr=fdr)
