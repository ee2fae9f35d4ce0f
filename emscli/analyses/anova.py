"""`emscli anova`."""

from typing import Annotated, Unpack

from emscli.command import Command
from emscli.options import AnovaOptions, Data, Items, Option, ToFile, picture
from emscli.report import Report

ANOVA = Command(
    name="anova",
    title="Analysis of variance",
    main_table="anova",
    most_used=["random", "covariates", "type", "output"],
    tests_terms=True,
    examples=['sample_data/machines.csv "score = machine|person"\n--random person'],
)


@ANOVA.declare
def anova(
    data: Data,
    model: str,
    *,
    solution: bool = False,
    effect_sizes: bool = False,
    observed: Annotated[Items, Option("A,...", many=True)] = None,
    multivariate: bool = False,
    fdr: bool = False,
    diagnostics: bool = False,
    robust: Annotated[Items, Option("METHOD,...", many=True)] = None,
    permutations: Annotated[int | None, Option("N", default="9999")] = None,
    seed: Annotated[int | None, Option("S", default="1")] = None,
    residuals: Annotated[bool, ToFile("Write each row's fit and residual as CSV.")] = False,
    plot: Annotated[bool, picture("the means or lines, and the residuals,")] = False,
    **options: Unpack[AnovaOptions],
) -> Report:
    """Which terms matter, tested against what?

    Sums of squares of Types I to IV. With random terms, also expected mean squares, the denominator that each calls
    for, and variance components.

    Args:
        data: A path, or a frame of pandas or Polars.
        model: In SAS's notation, "y = A B A*B", or in R's, "y ~ A*B".
        solution: Add the parameter estimates.
        effect_sizes: Add eta squared (plain, partial and generalized) and omega squared.
        observed: Factors that were measured, not assigned: for generalized eta squared.
        multivariate: Add MANOVA, or the multivariate tests within subjects.
        fdr: Add Benjamini and Hochberg's q, across the responses and groups.
        diagnostics: Add tests of the assumptions, the largest residuals, and advice.
        robust: Add tests that assume less: welch, ranks or permutation.
        permutations: How many permutations to draw. If fewer exist, all are used.
        seed: The seed of the permutations.
        residuals: Add a table with a row for each observation.
        plot: Add the pictures, which a notebook and HTML show.

    Returns:
        The tables `fit`, `overall` and `anova`; with random terms `ems`, `error_terms` and `components`; with
        repeated measures `corrected_tests` and `sphericity`; and on request `solution`, `effect_sizes`,
        `multivariate`, `robust`, `diagnostics`, `outliers`, `box_cox` and `residuals`.

    Example:
        >>> report = emscli.anova("sample_data/machines.csv", "score = machine|person", random="person")
        >>> report["anova"]["df"].tolist()
        [2, 5, 10, 27]
    """
    from emscli.fitting.repeated import observed_variables, parse_with_strata
    from emscli.fitting.robust_request import RobustRequest
    from emscli.fitting.settings import Settings
    from emscli.fitting.study import Study
    from emscli.tables.anova import Extras, anova_batch, anova_section, joint_section
    from emscli.tables.sections import report_on

    settings = Settings.of(options)
    study = Study(data, settings, [model])
    parsed = parse_with_strata(study, model)
    extras = Extras(
        solution=solution,
        effect_sizes=effect_sizes or bool(observed),
        observed=observed_variables(observed, parsed),
        multivariate=multivariate,
        diagnostics=diagnostics,
        robust=RobustRequest.of(robust, permutations, seed),
        residuals=residuals,
        plot=plot,
    )
    settings.forbid_with_known_covariance(
        {
            "--robust": bool(extras.robust.methods),
            extras.needing_rows: bool(extras.needing_rows),
            "--effect-sizes": extras.effect_sizes,
            "--multivariate": multivariate,
        }
    )
    extras.robust.require_suitable(parsed)
    study.read([parsed], keep_rows=extras.needing_rows, joint=multivariate)
    takes_a_matrix = extras.take_a_matrix and settings.error_covariance is None
    return report_on(
        ANOVA,
        study,
        lambda sample: anova_section(parsed, sample, settings, extras),
        at_once=(lambda sample: anova_batch(parsed, sample, settings, extras)) if takes_a_matrix else None,
        jointly=lambda sample: joint_section(parsed, sample, settings),
        fdr=fdr,
    )
