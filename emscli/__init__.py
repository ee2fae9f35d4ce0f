"""ANOVA with expected mean squares, estimable functions and the right F tests.

Each command is a function that returns a `Report`:

    report = emscli.anova("sample_data/machines.csv", "score = machine|person", random="person")
    report["anova"]  # a pandas DataFrame
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emscli.errors import ConvergenceError, EmscliError, InputError

if TYPE_CHECKING:
    from emscli.analyses.anova import anova
    from emscli.analyses.check import check
    from emscli.analyses.compare import compare
    from emscli.analyses.contrast import contrast
    from emscli.analyses.ems import ems
    from emscli.analyses.estimable import estimable
    from emscli.analyses.gauge import gauge
    from emscli.analyses.glm import glm
    from emscli.analyses.means import means
    from emscli.analyses.mixed import mixed
    from emscli.analyses.power import power
    from emscli.analyses.varcomp import varcomp
    from emscli.output.destination import render
    from emscli.report import Report

__version__ = "0.1.0"
_HOMES = {"Report": "emscli.report", "render": "emscli.output.destination"}
__all__ = [
    "ConvergenceError",
    "EmscliError",
    "InputError",
    "Report",
    "anova",
    "check",
    "compare",
    "contrast",
    "ems",
    "estimable",
    "gauge",
    "glm",
    "means",
    "mixed",
    "power",
    "render",
    "varcomp",
]


def __getattr__(name: str) -> Any:
    # Start-up is most of a small job's time, so an analysis loads when it is first used.
    if name not in __all__:
        raise AttributeError(f"module 'emscli' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, f"emscli.analyses.{name}")), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
