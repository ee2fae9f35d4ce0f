"""Whether the data could ever tell the variance parameters apart, and what to say if not.

The average information is the Gram matrix of the vectors VᵢPy. If some combination of the PVᵢP is zero, it is singular
for every y. So a regular one proves the model identified, and a doubtful one is tried on random responses.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emscli.arrays import Bools, Floats
from emscli.errors import InputError
from emscli.likelihood.gaussian import Gaussian, Solution
from emscli.likelihood.parameters import Parameter, as_entries
from emscli.likelihood.random_terms import RandomPart
from emscli.words import listing


class Cures(NamedTuple):
    """What to do about a model that fails: try a `simpler` one, unless `doubts` has advice for a parameter by name."""

    simpler: str
    doubts: Mapping[str, str]

    def of(self, names: Iterable[str]) -> str:
        """The cure if one of these parameters is to blame."""
        return next((self.doubts[name] for name in names if name in self.doubts), self.simpler)


def is_plainly_identified(point: Solution) -> bool:
    """Whether the information at this point is so far from singular that no trial is needed."""
    if point.noise > 1e-9:
        return False
    sizes = np.where(point.model.space.is_correlation, 1, np.abs(point.parameters) + point.visible)
    return is_regular(point.information, sizes)


def is_regular(information: Floats, sizes: Floats) -> bool:
    """Whether every combination of the parameters has ample information. `sizes` are changes that should matter."""
    return not dependent(information, sizes, least=1e-6, tolerance=1e-6).any()


def dependent(information: Floats, sizes: Floats, *, least: float = 1e-18, tolerance: float = 1e-11) -> Bools:
    """The parameters in one combination that has no information. `sizes` are changes that should matter."""
    weights = information.diagonal() * sizes**2
    if weights.min() < least:
        return np.equal(np.arange(len(weights)), int(weights.argmin()))
    unit = np.sqrt(information.diagonal())
    values, vectors = np.linalg.eigh(information / unit / unit[:, None])
    flagged: Bools = (np.abs(vectors[:, 0]) > 1e-4) & (values[0] < tolerance)
    return flagged


def neutral_variances(random: RandomPart) -> tuple[Floats, Floats]:
    """Parameters at which each effect adds about 1 to the variance of a row, and that size for each of them."""
    sizes = random.for_each_parameter([1 / (np.mean(term.columns.values**2) or 1) for term in random.terms])
    pattern = np.concatenate([np.zeros(0), *(as_entries(np.eye(term.size)) for term in random.terms)])
    return sizes * pattern, sizes


def in_users_terms(random: RandomPart, flagged: Bools) -> Bools:
    """Flags on working parameters as flags on the user's. In a matrix, the variances then stand for the whole."""
    flagged = flagged.copy()
    for term, span in zip(random.terms, random.spans):
        flagged[span] = flagged[span].any() & (np.arange(span.stop - span.start) < term.size)
    return flagged


def inseparable(model: Gaussian) -> Bools:
    """The parameters in one combination that no response could reveal. All false if the model is identified."""
    rows, (variances, sizes) = len(model.y), neutral_variances(model.random)
    errors = model.errors.start(np.zeros(rows), 1.0)
    is_error, is_correlation = (each[model.random.count :] for each in (model.is_error, model.space.is_correlation))
    errors = np.where(is_error, 1, np.where(is_correlation, 0.4, errors))
    point = model.at(np.concatenate([variances, errors]))
    if point is None:
        return np.zeros(len(model.is_error), dtype=bool)
    count, rng = len(point.parameters), np.random.default_rng(0)
    probes = 1 if rows > 100 * count + 2000 else 2 + min(count // 2, 25)
    information = np.sum([point.probed(rng.normal(size=(rows, 1))) for _ in range(probes)], axis=0)
    return in_users_terms(model.random, dependent(information, np.concatenate([sizes, errors])))


def unidentified(random: RandomPart, parameters: Sequence[Parameter], flagged: Bools, cures: Cures) -> InputError:
    """The refusal of a model in which the `flagged` parameters cannot be told apart."""
    parts = [each for each, flag in zip(parameters, flagged) if flag]
    names = [each.name for each in parts]
    terms = [term for term, span in zip(random.terms, random.spans) if flagged[span].any()]
    if matrices := [term for term in terms if term.size > 1]:
        group = matrices[-1].group
        return InputError(
            f"The data cannot tell the variances and covariances of {listing(names)} apart: within each level of "
            f"{group}, the rows are too few or too much alike. Drop a slope of {group}, or a term that it overlaps."
        )
    if len(parts) == 1 and terms:
        cure = "It has one level, or a fixed term has the same levels. Drop one of them."
        return InputError(f"The data cannot tell {names[0]} apart from the fixed part of the model. {cure}")
    if len(parts) == 1:
        reason = cures.doubts.get(names[0], f"no rows bear on it. {cures.simpler}")
        return InputError(f"The data say nothing of {names[0]}: {reason}")
    cure = cures.of(names)
    if terms:
        cure = f"Drop {terms[-1].effects[0].term} from the model; the rest will then include it."
    known = "their sum" if all(each.role in ("variance", "error") for each in parts) else "a combination of them"
    return InputError(f"The data cannot tell {listing(names)} apart: only {known} is identified. {cure}")
