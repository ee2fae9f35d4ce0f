"""Simulated data for the tests, and ways to look into a report."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from oracle import combinations_of

SAMPLES = Path(__file__).parent.parent / "sample_data"


def sample(name):
    return pd.read_csv(SAMPLES / f"{name}.csv")


def grid(**sizes):
    """Every combination of levels from 1, the last factor running fastest."""
    levels = np.indices(list(sizes.values())).reshape(len(sizes), -1).T + 1
    return pd.DataFrame(levels, columns=list(sizes))


def respond(rng, frame, **sds):
    """Add y: noise, and one normal effect for each term named as in A_B=2."""
    y = 10 + rng.normal(size=len(frame))
    for term, sd in sds.items():
        codes = combinations_of(frame, term.split("_"))
        y += rng.normal(scale=sd, size=codes.max() + 1)[codes]
    return frame.assign(y=y)


def messy(seed, empty=0.2):
    """Three factors with unequal counts and empty cells, two covariates and weights."""
    return _messy(seed, empty).copy()


@cache
def _messy(seed, empty):
    rng = np.random.default_rng(seed)
    cells = grid(A=rng.integers(2, 5), B=rng.integers(2, 4), C=rng.integers(2, 4))
    counts = rng.integers(1, 5, len(cells)) * (rng.random(len(cells)) >= empty)
    frame = respond(rng, cells.loc[cells.index.repeat(counts)].reset_index(drop=True), A=1, B=1, A_B=1, A_B_C=0.5)
    size = len(frame)
    return frame.assign(x=rng.normal(3, 2, size), z=rng.normal(-1, 1, size), w=rng.uniform(0.5, 3, size))


def rows(report, table, **where):
    found = list(report.plain_tables[table].rows)
    for name, value in where.items():
        found = [row for row in found if row[name] == value]
    return found


def row(report, table, **where):
    (found,) = rows(report, table, **where)
    return found


def column(report, table, name, **where):
    """A column as floats, with NaN for null."""
    return np.array([each[name] for each in rows(report, table, **where)], dtype=float)


def said(report, text):
    """Whether a note or a warning holds the text."""
    return any(text in note for note in [*report.notes, *report.warnings])


def any_character(rng):
    """From a `random.Random`: a sign of ASCII half of the time, else any that UTF-8 can hold."""
    code = rng.randrange(rng.choice([0x80, 0x80, 0x80, 0x250, 0x3100, 0x110000]))
    return "\ufffd" if 0xD800 <= code < 0xE000 else chr(code)
