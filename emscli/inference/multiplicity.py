"""Adjusting a family of comparisons, and summing it up in letters."""

import string
from collections.abc import Callable

import numpy as np

from emscli.arrays import Bools, Floats
from emscli.distributions import f_quantile, f_tail, t_critical, t_tails

ADJUSTMENTS = {
    "none": "no adjustment",
    "tukey": "Tukey-Kramer",
    "bonferroni": "Bonferroni",
    "sidak": "Šidák",
    "holm": "Holm",
    "scheffe": "Scheffé",
    "dunnett": "Dunnett",
}


def adjust(
    method: str, t: Floats, df: Floats, means: int, alpha: float, correlation: Callable[[], Floats]
) -> tuple[Floats, Floats]:
    """The p-values of some comparisons among `means` means, and the multiples of their standard errors for limits."""
    size, raw = len(t), t_tails(t, df)
    if method == "none" or (size <= 1 and means <= 2):
        return raw, t_critical(alpha, df)
    if method == "bonferroni":
        return np.minimum(size * raw, 1), t_critical(alpha / size, df)
    if method == "holm":  # a step-down test has no limits of its own; Bonferroni's hold with it
        order = np.argsort(raw)
        stepped = np.maximum.accumulate(raw[order] * np.arange(size, 0, -1))
        return np.minimum(stepped, 1)[order.argsort()], t_critical(alpha / size, df)
    if method == "sidak":
        with np.errstate(divide="ignore"):
            return -np.expm1(size * np.log1p(-raw)), t_critical(-np.expm1(np.log1p(-alpha) / size), df)
    if method == "scheffe":
        rank = means - 1
        p = [f_tail(value * value / rank, rank, own) for value, own in zip(t.tolist(), df.tolist())]
        return np.array(p), np.sqrt([rank * f_quantile(1 - alpha, rank, own) for own in df.tolist()])
    from emscli.inference.maximum import dunnett, tukey

    largest = tukey(means) if method == "tukey" else dunnett(correlation())
    return np.maximum(largest.tail(t, df), raw), largest.critical(alpha, df)


def letters(values: Floats, alike: Bools) -> list[str]:
    """Letters such that two means share one exactly if `alike` says so. The largest mean has an a."""
    order = np.argsort(-values, kind="stable")
    alike = alike[np.ix_(order, order)] | np.eye(len(values), dtype=bool)
    uncovered, groups = alike.copy(), []
    for first in range(len(values)):
        while uncovered[first].any():
            members, possible = [first], alike[first].copy()
            possible[first] = False
            # Those that still lack a letter with the first come before the others.
            for other in np.argsort(~uncovered[first], kind="stable"):
                if possible[other]:
                    members.append(int(other))
                    possible &= alike[other]
            uncovered[np.ix_(members, members)] = False
            groups.append(sorted(members))
    groups.sort()
    alphabet = string.ascii_letters
    many = len(groups) > len(alphabet)
    names = [alphabet[k % 26] + str(k // 26 + 1) if many else alphabet[k] for k in range(len(groups))]
    own: list[list[str]] = [[] for _ in values]
    for name, members in zip(names, groups):
        for member in members:
            own[order[member]].append(name)
    return [(" " if many else "").join(each) for each in own]
