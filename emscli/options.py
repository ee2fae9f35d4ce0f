"""The options that several commands share, each declared once.

A declaration is a keyword of the Python functions, with its type, and an `Option` that says how the command line
spells and explains it. A command takes a group of them as `**options: Unpack[Group]`.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, Protocol, TypedDict


class Frame(Protocol):
    """A data frame of pandas or Polars."""

    @property
    def columns(self) -> Any: ...


Data = str | os.PathLike[str] | Frame
# A path, or a square array, frame or list of lists.
Matrix = Any
# "A,B" or ["A", "B"]
Items = str | Sequence[str] | None
# "A=1,B=2", several such strings, or {"A": 1, "B": 2}
Assignments = str | Sequence[str] | Mapping[str, Any] | None
# A number, or in `ems` a letter.
Count = int | str
Method = Literal["reml", "ml", "anova"]
DfMethod = Literal["satterthwaite", "kr"]
Side = Literal["less", "greater"]
FamilyName = Literal["binomial", "poisson", "negbin", "gamma", "gaussian", "quasibinomial", "quasipoisson"]
Heading = Literal["Options", "Model", "Fit", "Input", "Output"]


class Option(NamedTuple):
    """How the command line gives a keyword. A `bool` is a flag, and a `Literal` lists its choices.

    Attributes:
        metavar: What stands for its value in the help.
        help: A sentence. A command's own keywords have theirs in its docstring.
        heading: The part of the help in which it stands.
        default: The default, in words.
        many: Whether it may be repeated.
        flag: Its spelling, if that is not the keyword's with '-' for '_'.
    """

    metavar: str = ""
    help: str = ""
    heading: Heading = "Options"
    default: str = ""
    many: bool = False
    flag: str = ""


@dataclass(frozen=True)
class ToFile:
    """Marks a flag of the Python function that the command line gives as a path, to which the result is written."""

    help: str


@dataclass(frozen=True)
class OnTerminal:
    """Marks a flag that the command line sets by itself, when the report goes to the terminal as text."""


def picture(what: str) -> ToFile:
    return ToFile(f"Draw {what} as PNG, SVG or PDF.")


class InputOptions(TypedDict, total=False):
    """How the data are read."""

    by: Annotated[Items, Option("G,...", "One analysis for each group.", "Input", many=True)]
    where: Annotated[
        Items, Option("CONDITION", "Only these rows, as in \"day >= 2 and site != 'n'\".", "Input", many=True)
    ]
    define: Annotated[
        Assignments, Option("'NAME = ...'", "A new column, as in 'gain = post - pre'.", "Input", many=True)
    ]
    order: Annotated[
        Assignments,
        Option(
            "ORDER",
            "Order of levels: sorted, data, or one factor's as in visit=pre,mid,post.",
            "Input",
            default="sorted",
            many=True,
        ),
    ]
    na: Annotated[
        str | Iterable[str | float] | None,
        Option("TOKEN,...", "What counts as missing, beside an empty cell.", "Input", ". NA N/A NaN #N/A *", many=True),
    ]
    stack: Annotated[
        str | None, Option("F=C1,C2,...", "Wide data: these columns become the levels of factor F.", "Input")
    ]
    summary: Annotated[Items, Option("N,SD", "Each row is a cell: its mean, with this count and SD.", "Input")]
    delimiter: Annotated[str | None, Option("CHAR", "A character, 'tab' or 'blank'.", "Input", default="detected")]
    decimal: Annotated[str | None, Option(".|,", "The decimal mark.", "Input", default="detected")]
    encoding: Annotated[str | None, Option("NAME", "Such as utf-8 or cp1252.", "Input", default="detected")]
    sheet: Annotated[str | int | None, Option("NAME", "A workbook's sheet, by name or number; a zip's file.", "Input")]
    header: Annotated[Items, Option("A,B,...", "The columns' names, for a file that has none.", "Input")]
    cells: Annotated[str | None, Option("A3:D40", "Only this rectangle of the sheet or text file.", "Input")]


RANDOM = Option("T,...", "Random factors or terms. Every term that includes one is random too.", "Model", many=True)


class RoleOptions(TypedDict, total=False):
    """What the variables and terms of a model are."""

    classes: Annotated[
        Items, Option("A,...", "The factors; every other variable is a covariate.", "Model", many=True, flag="--class")
    ]
    covariates: Annotated[
        Items,
        Option("x,...", "The covariates; every other variable is a factor.", "Model", many=True, flag="--covariate"),
    ]
    random: Annotated[Items, RANDOM]
    correlated: Annotated[
        Items, Option("G,...", "Let the random intercepts and slopes of this group covary.", "Model", many=True)
    ]
    no_intercept: Annotated[bool, Option(help="Leave out the intercept.", heading="Model")]
    offset: Annotated[str | None, Option("FORMULA", "A known part of the prediction, such as log(area).", "Model")]


class BasicOptions(InputOptions, total=False):
    """What every analysis takes."""

    weight: Annotated[str | None, Option("COLUMN", "Weights w, with Var(e) = Var(Error)/w.", "Model")]
    alpha: Annotated[float, Option("P", "Level of tests and intervals.", "Model", default="0.05")]


class TypeOptions(TypedDict, total=False):
    type: Annotated[
        int | str | Sequence[int | str] | None,
        Option("1,2,3,4", "Types of sums of squares.", "Model", default="3", many=True),
    ]


class ModelOptions(RoleOptions, BasicOptions, TypeOptions, total=False):
    """What an ANOVA table takes."""

    restricted: Annotated[bool, Option(help="Use the restricted mixed model.", heading="Model")]


class CountOptions(TypedDict, total=False):
    """A design given by its counts."""

    levels: Annotated[
        Assignments,
        Option(
            "A=3,...", "Each factor's number of levels (per parent, if nested), or their names: A=lo/hi.", many=True
        ),
    ]
    reps: Annotated[Count | None, Option("N", "With --levels: observations in each cell.", default="1")]


class PlanOptions(CountOptions, ModelOptions, total=False):
    """A design may be given by its counts, in place of data."""


class SupposedOptions(TypedDict, total=False):
    """What is supposed to hold, for power or a simulation."""

    variances: Annotated[Assignments, Option("T=V,...", "The variances of Error and of the random terms.", many=True)]
    effects: Annotated[Assignments, Option("T=E1,E2,...", "A fixed term's effects, one for each level.", many=True)]
    difference: Annotated[
        Assignments, Option("T=D", "Two levels of a term this far apart, the rest midway.", many=True)
    ]


class TruthOptions(PlanOptions, SupposedOptions, total=False):
    """A design, with what is supposed to hold in it."""


class ComponentOptions(TypedDict, total=False):
    """How `varcomp` and `gauge` estimate variance components."""

    method: Annotated[Method | None, Option(help="How variances are estimated.", heading="Fit", default="anova")]
    ci: Annotated[
        Literal["mls", "satterthwaite", "wald"] | None,
        Option(help="Limits of variances.", heading="Fit", default="mls, or satterthwaite under reml and ml"),
    ]
    keep_negative: Annotated[bool, Option(help="Keep negative estimates in percentages and sums.", heading="Fit")]


class ErrorOptions(TypedDict, total=False):
    """A pattern in the errors."""

    repeated: Annotated[str | None, Option("TIME", "The factor over which subjects are measured repeatedly.", "Fit")]
    subject: Annotated[str | None, Option("TERM", "With --repeated: the subject, such as id or id(group).", "Fit")]
    cov: Annotated[
        Items, Option("NAME", "With --repeated: cs, csh, ar1, arh1, car1, toep or un.", "Fit", default="cs", many=True)
    ]
    unequal: Annotated[str | None, Option("FACTOR", "A separate error variance for each level.", "Fit")]


class KnownCovarianceOptions(TypedDict, total=False):
    error_covariance: Annotated[
        Matrix, Option("FILE", "A known V, with Var(e) = Var(Error) V and a row for each row of DATA.", "Fit")
    ]


class AnovaOptions(ModelOptions, KnownCovarianceOptions, total=False):
    """What `anova` takes. Its repeated measures are error strata, where those of `mixed` are a pattern of errors."""

    repeated: Annotated[
        Items, Option("A,...", "Factors within subjects: adds Error(subject/(A*...)).", "Model", many=True)
    ]
    subject: Annotated[
        str | None,
        Option("TERM", "With --repeated: the subject, such as id or id(group).", "Model", "with --stack, row"),
    ]


class VarianceOptions(TypedDict, total=False):
    """Where a mixed model's variances come from, and how its tests allow for them."""

    method: Annotated[Method | None, Option(help="How variances are estimated.", heading="Fit", default="reml")]
    df: Annotated[DfMethod, Option(help="Denominator df; kr is Kenward-Roger.", heading="Fit", default="satterthwaite")]
    variances: Annotated[Assignments, Option("T=V,...", "Known variances, in place of estimates.", "Fit", many=True)]


class MixedOptions(ModelOptions, VarianceOptions, ErrorOptions, KnownCovarianceOptions, total=False):
    """What a linear mixed model takes."""


class LinkOptions(TypedDict, total=False):
    """What goes with a family."""

    link: Annotated[
        str | None,
        Option("NAME", "logit, probit, cloglog, log, sqrt, inverse or identity.", "Fit", default="canonical"),
    ]
    trials: Annotated[
        str | None, Option("COLUMN", "Binomial: the trials, of which the response counts the successes.", "Fit")
    ]
    points: Annotated[
        int | None,
        Option("N", "Adaptive quadrature over one random term, on N points.", "Fit", "1, which is Laplace's"),
    ]


FAMILY = Option(help="The distribution of a generalized model.", heading="Fit")


class FamilyOptions(LinkOptions, total=False):
    family: Annotated[FamilyName | None, FAMILY]


class FitOptions(MixedOptions, FamilyOptions, total=False):
    """What any fit takes: least squares, mixed or generalized."""


class HypothesisOptions(TypedDict, total=False):
    """What is to be shown of a difference or a contrast, if not just that it differs from zero."""

    sided: Annotated[Side | None, Option(help="One-sided tests and limits, with this as the alternative.")]
    equivalence: Annotated[
        float | str | None, Option("D", "Test that each lies within D either way, as in 2.5 or 'log(1.25)'.")
    ]


class _MeanOptions(TypedDict, total=False):
    pairs: Annotated[bool, Option(help="Compare all pairs.")]
    control: Annotated[str | None, Option("LEVEL", "Compare each level with this one.")]
    slice: Annotated[str | None, Option("FACTOR", "Test within each level of this factor of the term.")]
    adjust: Annotated[
        str | None,
        Option(
            "METHOD",
            "none, tukey, dunnett, mvt, bonferroni, sidak, scheffe, games-howell, holm, hochberg, hommel, fdr, regwq, "
            "snk or duncan.",
            default="tukey; dunnett with --control",
        ),
    ]
    letters: Annotated[bool, Option(help="Give means that do not differ a letter in common.")]
    at: Annotated[
        Assignments,
        Option("x=V,...", "Values of covariates, or one level of a factor.", default="their means", many=True),
    ]
    trend: Annotated[str | None, Option("x", "The slope of this covariate at each level, in place of the mean.")]
    ranks: Annotated[bool, Option(help="Mean ranks and Dunn's tests, for one factor.")]


class ComparisonOptions(_MeanOptions, HypothesisOptions, total=False):
    """How LS-means are taken and compared."""


class _FunctionOptions(TypedDict, total=False):
    test: Annotated[Items, Option("SPEC", "One contrast or joint test.", many=True)]
    poly: Annotated[Items, Option("FACTOR", "Orthogonal polynomial trends over the levels' values.", many=True)]


class ContrastTestOptions(HypothesisOptions, total=False):
    """How linear functions are tested."""

    adjust: Annotated[
        str | None,
        Option("METHOD", "none, mvt, bonferroni, sidak, scheffe, holm, hochberg, hommel or fdr.", default="none"),
    ]


class ContrastOptions(_FunctionOptions, ContrastTestOptions, total=False):
    """Which linear functions are tested, and how."""
