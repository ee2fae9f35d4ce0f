"""The commands. Each lists its options, and hands them to the function of the same name in `emscli`."""

from collections.abc import Callable
from typing import Any

import click

from emscli import __version__
from emscli.cli import options as shared
from emscli.cli.options import Decorator, Option, flag, many, option

_HEADINGS = ("Options", "Model", "Fit", "Input", "Output")


class _Command(click.Command):
    """Its help has the options under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading in _HEADINGS:
            options = (p for p in self.get_params(ctx) if isinstance(p, click.Option))
            own = [p for p in options if (p.heading if isinstance(p, Option) else _HEADINGS[-1]) == heading]
            if records := [record for parameter in own if (record := parameter.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=24)


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="emscli", message="%(prog)s %(version)s")
def cli() -> None:
    """ANOVA with expected mean squares, estimable functions and the right F tests.

    DATA is a CSV or .xlsx file, or - for standard input. MODEL is in SAS's notation, "y = A B A*B", or in R's,
    "y ~ A*B".

    \b
    Example:
      emscli anova sample_data/machines.csv "score = machine|person" \\
          --random person

    Exit status: 0 done; 1 a check failed; 2 bad usage, model or data; 3 a fit did not converge.
    """


def _command(name: str, summary: str, details: str, examples: list[str], *options: Decorator) -> None:
    def callback(**values: Any) -> None:
        from emscli.cli.execute import execute

        click.get_current_context().exit(execute(name, values))

    lines = "\n".join(f"  emscli {name} {example}".replace("\n", " \\\n      ") for example in examples)
    text = f"{summary}\n\n{details}\n\n\b\nExample{'s' * (len(examples) > 1)}:\n{lines}"
    register: Callable[[Any], Any] = cli.command(name, cls=_Command, help=text, short_help=summary)
    register(shared.together(*options)(callback))


_IO = shared.together(shared.reading, shared.writing())

_command(
    "anova",
    "Which terms matter, tested against what?",
    "Sums of squares of Types I to IV. With random terms, also expected mean squares, the denominator that each "
    "calls for, and variance components.",
    ['sample_data/machines.csv "score = machine|person"\n--random person'],
    shared.data_and_model,
    flag("--solution", "Add the parameter estimates."),
    flag("--effect-sizes", "Add partial eta squared and omega squared."),
    flag("--diagnostics", "Add tests of the residuals, and the largest of them."),
    shared.model,
    _IO,
    option(
        "--residuals",
        type=shared.PATH,
        metavar="PATH",
        help="Write each row's fit and residual as CSV.",
        heading="Output",
    ),
    shared.plot("the interaction and the residuals"),
)
_command(
    "ems",
    "What does each mean square estimate?",
    "The skeleton ANOVA of a layout file, or of --levels and --reps alone. Letters for counts give formulas.",
    ['"A|B" --levels A=3,B=4 --reps 2 --random B', '"A|B" --levels A=a,B=b --reps n --random B --restricted'],
    shared.layout_and_model,
    shared.counts,
    flag("--worksheet", "Add the Cornfield-Tukey worksheet and the Hasse diagram."),
    shared.model,
    _IO,
    shared.plot("the Hasse diagram"),
)
_command(
    "estimable",
    "Which hypothesis does each line really test?",
    "The general form of the estimable functions, and those behind each sum of squares. The response is optional.",
    ['sample_data/bread.csv "volume = flour|yeast"\n--type 2,3 --cell-means'],
    shared.data_and_model,
    flag("--cell-means", "Also write each hypothesis in the cell means."),
    option("--term", metavar="TERM", help="Only this term."),
    shared.model,
    _IO,
)
_command(
    "check",
    "Is this design fit to run?",
    "The gate for CI: the status is 1 if a rule fails. The rule testable always runs.",
    [
        '"A|B" --levels A=3,B=4 --reps 2 --random B\n--require exact --min-error-df 6',
        "--spec sample_data/design.toml --format junit",
    ],
    shared.layout_and_model,
    shared.counts,
    many("--require", metavar="RULE,...", help="Any of balanced, exact, no-empty-cells, full-df."),
    option("--min-error-df", type=float, metavar="N", help="The fewest df that a denominator may have."),
    option("--min-power", type=float, metavar="P", help="The least power for each term that is given effects."),
    shared.truth,
    option("--spec", type=shared.PATH, metavar="FILE", help="A TOML file of designs with their rules."),
    shared.model,
    shared.reading,
    shared.writing("junit"),
)
_command(
    "power",
    "How many replicates do I need?",
    "The power of each term's F test against its proper denominator.",
    ["A --levels A=4 --difference A=3 --variances Error=2\n--target 0.8 --solve reps"],
    shared.layout_and_model,
    shared.counts,
    shared.truth,
    option("--target", type=float, metavar="P", help="The power to reach."),
    option("--solve", metavar="reps|FACTOR", help="The count to find."),
    shared.model,
    _IO,
    shared.plot("the power curves"),
)
_command(
    "varcomp",
    "How large is each source of variation?",
    "Variance components with intervals, also as standard deviations, percentages and %CV.",
    [
        'sample_data/assay.csv "result = day run(day)" --random day\n'
        '--by sample --combine "within day = run(day) + Error"'
    ],
    shared.data_and_model,
    many("--combine", metavar="'NAME = ...'", help="A sum or ratio of components, such as 'icc = A / (A + Error)'."),
    shared.components,
    shared.model,
    _IO,
    shared.plot("the variability chart and the components"),
)
_command(
    "gauge",
    "Is this measurement system capable?",
    "A gauge repeatability and reproducibility study.",
    ["sample_data/gauge.csv --response diameter --part part\n--operator operator --tolerance 0.5"],
    shared.data,
    option("--response", required=True, metavar="COLUMN", help="The readings."),
    option("--part", required=True, metavar="COLUMN", help="The parts."),
    option("--operator", metavar="COLUMN", help="The operators, if there are several."),
    flag("--nested", "Each operator has other parts, as in a destructive test."),
    option("--tolerance", type=float, metavar="WIDTH", help="The upper specification limit less the lower."),
    option("--spread", type=float, metavar="K", help="Standard deviations in the study variation.  [default: 6]"),
    option("--pool", type=float, metavar="P", help="Pool the interaction when its p exceeds P.  [default: never]"),
    shared.components,
    shared.weight,
    shared.alpha,
    shared.ss_type,
    _IO,
    shared.plot("the components and the readings"),
)
_command(
    "mixed",
    "Fit a mixed or repeated-measures model.",
    "Variance components by likelihood, tests of the fixed terms, and their generalized least-squares solution.",
    [
        'sample_data/machines.csv "score = machine|person"\n--random person --df kr',
        'sample_data/growth.csv "weight = diet|week"\n--repeated week --subject animal --cov ar1',
    ],
    shared.data_and_model,
    flag("--blups", "Add the predicted random effects."),
    shared.mixed_fit,
    shared.ci("satterthwaite"),
    shared.model,
    _IO,
    shared.plot("the residuals and the predicted effects"),
)
_command(
    "means",
    "Give LS-means and their differences.",
    "For any fit: least squares, mixed, repeated-measures or generalized.",
    [
        'sample_data/split_plot.csv\n"yield = block irrigation|variety block*irrigation" --random block\n'
        "--term variety --pairs --letters"
    ],
    shared.data_and_model,
    option("--term", required=True, metavar="TERM", help="The fixed term whose means are wanted."),
    flag("--pairs", "Compare all pairs."),
    option("--control", metavar="LEVEL", help="Compare each level with this one."),
    option("--slice", metavar="FACTOR", help="Test within each level of this factor of the term."),
    option(
        "--adjust",
        metavar="METHOD",
        help="none, tukey, bonferroni, sidak, holm, scheffe or dunnett.  [default: tukey; dunnett with --control]",
    ),
    flag("--letters", "Give means that do not differ a letter in common."),
    many("--at", metavar="x=V,...", help="Values of covariates.  [default: their means]"),
    shared.mixed_fit,
    shared.family(),
    shared.model,
    _IO,
    shared.plot("the means with their limits"),
)
_command(
    "contrast",
    "Estimate and test linear functions.",
    'Write coefficients in the order of the levels, "LABEL: A 1 -1 0", or by name, "LABEL: A[a] - A[b]". A comma '
    'starts another row of a joint test, and "= d" gives a null value.',
    ['sample_data/bread.csv "volume = flour|yeast"\n--test "rye or white: flour[rye] - flour[white]" --poly yeast'],
    shared.data_and_model,
    many("--test", metavar="SPEC", help="One contrast or joint test."),
    many("--poly", metavar="FACTOR", help="Orthogonal polynomial trends over the levels' values."),
    shared.mixed_fit,
    shared.family(),
    shared.model,
    _IO,
)
_command(
    "compare",
    "Test a reduced model against a full one.",
    "Each model is tested against the one before, on the same rows. A list in --cov sets structures side by side.",
    [
        'sample_data/bread.csv "volume = flour yeast"\n"volume = flour|yeast"',
        'sample_data/growth.csv "weight = diet|week"\n--repeated week --subject animal --cov cs,ar1,un',
    ],
    shared.data,
    click.argument("models", nargs=-1, required=True, metavar="MODEL MODEL..."),
    shared.method("reml, or ml if the fixed terms differ", "reml", "ml"),
    shared.errors,
    shared.family(),
    shared.roles,
    _IO,
)
_command(
    "glm",
    "Analyse counts, proportions and skewed responses.",
    "A generalized linear model: the analysis of deviance and the solution.",
    ['sample_data/germination.csv "sprouted = seed|soak"\n--family binomial --trials sown'],
    shared.data_and_model,
    shared.family(required=True),
    shared.roles,
    shared.ss_type,
    _IO,
    shared.plot("the deviance residuals"),
)
