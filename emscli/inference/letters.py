"""The compact letter display. A letter is a largest set of means that are all alike; together they cover the pairs."""

import string

import numpy as np

from emscli.arrays import Bools, Floats


def letters(values: Floats, alike: Bools) -> list[str]:
    """Letters such that two means share one exactly if they are alike. The largest mean has an a.

    Args:
        values: (k,) The means.
        alike: (k, k) Whether each pair fails to differ.

    Returns:
        Each mean's letters. Past 52 sets they are a1, b1, ..., with blanks between them.
    """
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
    names, separator = list(string.ascii_letters), ""
    if len(groups) > len(names):
        names, separator = [f"{names[k % 26]}{k // 26 + 1}" for k in range(len(groups))], " "
    own: list[list[str]] = [[] for _ in values]
    for name, members in zip(names, groups):
        for member in members:
            own[order[member]].append(name)
    return [separator.join(each) for each in own]
