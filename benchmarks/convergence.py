"""Fit seeded random designs, and hold each likelihood against lme4's or nlme's.

python benchmarks/convergence.py [--designs 300] [--seed 0]
"""

import argparse
import sys
from collections import Counter

import numpy as np
from with_r import in_r
from workloads import grid

import emscli

# The model, its random factors, and the same for lme4.
RANDOM = {
    "one-way": ("y = B", "B", "y ~ (1|B)"),
    "blocks": ("y = A B x", "B", "y ~ A + x + (1|B)"),
    "interaction": ("y = A|B", "B", "y ~ A + (1|B) + (1|A:B)"),
    "nested": ("y = B C(B) A(B C)", "B", "y ~ (1|B) + (1|B:C) + (1|A:B:C)"),
    "crossed": ("y = A B|C", "B,C", "y ~ A + (1|B) + (1|C) + (1|B:C)"),
    "slopes": ("y = x B x*B", "B", "y ~ x + (1|B) + (0 + x|B)"),
}
VARIANCES = "weights = varIdent(form = ~ 1|T)"
REPEATED = {
    "cs": "corCompSymm(form = ~ 1|S)",
    "csh": f"corCompSymm(form = ~ 1|S), {VARIANCES}",
    "ar1": "corAR1(form = ~ as.integer(T)|S)",
    "arh1": f"corAR1(form = ~ as.integer(T)|S), {VARIANCES}",
    "toep": "corARMA(form = ~ as.integer(T)|S, p = nlevels(d$T) - 1)",
    "un": f"corSymm(form = ~ as.integer(T)|S), {VARIANCES}",
}
STYLES = ("ordinary", "tiny", "boundary", "badly scaled")


def with_random_terms(rng, kind, style, method):
    model, random, formula = RANDOM[kind]
    most = 3 if style == "tiny" else 7
    frame = grid(A=rng.integers(2, 4), B=rng.integers(2, most + 1), C=rng.integers(2, most + 1), rep=2)
    frame = frame[(frame.index < 2) | (rng.random(len(frame)) < rng.uniform(0.6, 1))].copy()
    frame["x"], y = rng.normal(1, 1, len(frame)), rng.normal(size=len(frame))
    for term in (["B"], ["C"], ["A", "B"], ["B", "C"], ["A", "B", "C"]):
        sd = 10 ** rng.uniform(-3, 3) if style == "badly scaled" else rng.uniform(0, 2) * (style != "boundary")
        if kind == "nested" or (len(term) < 3 and all(name in model for name in term)):
            y += rng.normal(0, sd, len(frame))[frame.groupby(term).ngroup()]
    if kind == "slopes":
        y += frame.x.to_numpy() * rng.normal(0, style != "boundary", 8)[frame.B]
    options = {"random": random, "covariates": "x"}
    return frame.assign(y=y), model, options, f"lme4::lmer({formula}, d, REML = {str(method == 'reml').upper()})"


def repeated(rng, cov, style, method):
    times = rng.integers(2, 6)
    subjects = 2 * times + 4 if style == "tiny" else rng.integers(20, 50)
    rho = {"boundary": rng.choice([0, 0.995])}.get(style, rng.uniform(-0.5, 0.9))
    sd = 10 ** rng.uniform(-2, 2, times) if style == "badly scaled" else rng.uniform(1, 2, times)
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(range(times), range(times))))
    frame = grid(S=subjects, T=times).assign(y=(rng.normal(size=(subjects, times)) @ root.T * sd).ravel())
    frame = frame.assign(A=frame.S % 2)[rng.random(len(frame)) < 0.92]
    code = f"gls(y ~ A + T, d, correlation = {REPEATED[cov]}, method = '{method.upper()}')"
    return frame, "y = A T", {"repeated": "T", "subject": "S", "cov": cov}, code


def designs(number, seed):
    kinds = [*RANDOM, *RANDOM, *REPEATED]
    for k in range(number):
        rng, kind, style = np.random.default_rng([seed, k]), kinds[k % len(kinds)], STYLES[k // len(kinds) % 4]
        method = rng.choice(["reml", "ml"])
        frame, model, options, code = (with_random_terms if kind in RANDOM else repeated)(rng, kind, style, method)
        unit = 10 ** rng.uniform(-8, 8) if style == "badly scaled" else 1
        name = f"{k}: {kind}, {style}, {method}"
        yield name, frame.assign(y=frame.y * unit), model, options | {"method": str(method)}, f"-2 * logLik({code})"


def main(number, seed):
    cases = list(designs(number, seed))
    tally, worst, faults = Counter(), -np.inf, 0
    for (name, frame, model, options, _), (theirs,) in zip(cases, in_r([(case[1], case[4]) for case in cases])):
        try:
            ours = emscli.mixed(frame, model, **options)["likelihood"].minus_2_log_lik[0]
        except emscli.EmscliError as error:
            print(f"{name}: {error} (R gives {theirs})")
            tally["refused, or did not converge"] += 1
            faults += not np.isnan(theirs)
            continue
        if ours > theirs + 1e-5:
            print(f"{name}: −2 log L is {ours}, against R's {theirs}")
            faults += 1
        worst = np.fmax(worst, ours - theirs)
        tally[
            "R failed"
            if np.isnan(theirs)
            else "better"
            if ours < theirs - 1e-3
            else "equal"
            if ours < theirs + 1e-5
            else "worse"
        ] += 1
    print(f"{number} designs: {dict(tally)}. The most by which −2 log L exceeds R's is {worst:.1e}.")
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    sys.exit(bool(main(args.designs, args.seed)))
