"""`emscli glm`."""

from typing import Annotated, Literal, Unpack, get_args

from emscli.command import Command
from emscli.errors import choose
from emscli.options import (
    FAMILY,
    BasicOptions,
    Data,
    FamilyName,
    FitOptions,
    LinkOptions,
    Option,
    RoleOptions,
    TypeOptions,
    picture,
)
from emscli.report import Report, Section

GLM = Command(
    name="glm",
    title="Generalized linear model",
    main_table="deviance",
    most_used=["family", "trials", "random", "covariates", "offset"],
    tests_terms=True,
    examples=['sample_data/germination.csv "sprouted = seed|soak"\n--family binomial --trials sown'],
    tolerates=FitOptions,
)
Tests = Literal["lr", "wald"]


class GlmOptions(LinkOptions, RoleOptions, BasicOptions, TypeOptions, total=False):
    pass


@GLM.declare
def glm(
    data: Data,
    model: str,
    *,
    family: Annotated[FamilyName, FAMILY],
    tests: Annotated[Tests, Option(heading="Fit", default="lr")] = "lr",
    blups: bool = False,
    fdr: bool = False,
    plot: Annotated[bool, picture("the deviance residuals and any predicted effects")] = False,
    **options: Unpack[GlmOptions],
) -> Report:
    """Analyse counts, proportions and skewed responses.

    A generalized linear model, with random terms or without: the analysis of deviance and the solution.

    Args:
        data: A path, or a frame of pandas or Polars.
        model: In SAS's notation or in R's.
        family: The distribution of the response.
        tests: Likelihood-ratio tests of the terms, or Wald's, which need no further fits.
        blups: Add the predicted random effects.
        fdr: Add Benjamini and Hochberg's q, across the responses and groups.
        plot: Add the pictures, which a notebook and HTML show.

    Returns:
        The tables `likelihood`, `deviance` and `solution`; with random terms also `components`, `correlations` if any
        covary, and on request `blups`.

    Example:
        >>> report = emscli.glm("sample_data/germination.csv", "sprouted = seed|soak", family="binomial", trials="sown")
        >>> report["deviance"]["source"].tolist()
        ['seed', 'soak', 'seed*soak']
    """
    from emscli.fitting.generalized import fit_generalized
    from emscli.fitting.settings import Settings
    from emscli.fitting.setup import Setup
    from emscli.fitting.study import Sample
    from emscli.tables.generalized import GeneralizedRequest, generalized_section
    from emscli.tables.sections import report_on

    settings = Settings.of({**options, "family": choose(family, get_args(FamilyName), "--family")})
    request = GeneralizedRequest(wald=choose(tests, get_args(Tests), "--tests") == "wald", blups=blups, plot=plot)
    setup = Setup(data, [model], settings)
    if blups:
        setup.require_random_effects()
    specification = setup.as_generalized(setup.model)

    def analyse(sample: Sample) -> Section:
        return generalized_section(fit_generalized(specification, sample), sample, settings, request)

    return report_on(GLM, setup.study, analyse, fdr=fdr)
