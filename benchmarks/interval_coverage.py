"""How often each 95% interval holds the truth, in a small balanced and a small unbalanced nested design.

python benchmarks/interval_coverage.py [--studies 2000]
"""

import argparse

import numpy as np
import pandas as pd
from workloads import grid, respond

import emscli

TRUTH = {"day": 1.0, "run(day)": 0.5, "Error": 1.0, "Total": 2.5, "day/Total": 0.4}
METHODS = [("anova", "mls"), ("anova", "satterthwaite"), ("anova", "wald"), ("reml", "satterthwaite"), ("reml", "wald")]
BALANCED = grid(day=8, run=2, rep=3)
LAYOUTS = {"balanced": BALANCED, "unbalanced": BALANCED.sample(30, random_state=3).sort_index()}


def coverage(studies, method, ci):
    """The share of studies whose interval holds the truth. One that has no interval counts as a miss."""
    options = {"random": "day", "by": "study", "type": 1, "combine": "day/Total = day / Total"}
    report = emscli.varcomp(studies, "y = day run(day)", method=method, ci=ci, **options)
    found = pd.concat([report["components"].rename(columns={"component": "name"}), report["combinations"]])
    truth = found.name.map(TRUTH)
    return ((found.lower <= truth) & (truth <= found.upper)).groupby(found.name).sum() / studies.study.nunique()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=2000)
    number, rng = parser.parse_args().studies, np.random.default_rng(1)
    print(f"| design | method | limits | {' | '.join(TRUTH)} |\n| --- | --- | --- |{' ---: |' * len(TRUTH)}")
    for name, layout in LAYOUTS.items():
        stacked = pd.concat(layout.assign(study=k) for k in range(number))
        studies = respond(rng, stacked, 1, study_day=TRUTH["day"] ** 0.5, study_day_run=TRUTH["run(day)"] ** 0.5)
        for method, ci in METHODS:
            shares = coverage(studies, method, ci)
            print(f"| {name} | {method} | {ci} | {' | '.join(f'{100 * shares[k]:.1f}' for k in TRUTH)} |", flush=True)
