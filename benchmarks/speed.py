"""Time the eight workloads beside R, whole process, and check that the answers agree.

python benchmarks/speed.py [NAME...] [--scale 10] [--without-r]
"""

import argparse
import json
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
EMSCLI = [sys.executable, "-m", "emscli"]


class Workload(NamedTuple):
    """R prints `column` of `table`. Where it fits by REML and the timed command does not, `as_r` does."""

    command: str
    target: float
    table: str
    column: str
    tolerance: float
    as_r: str = ""


REML = "--method reml"
WORKLOADS = {
    "small": Workload('anova "y = a|b" --random b', 3, "fixed_tests", "f", 1e-3, 'mixed "y = a|b" --random b'),
    "tall": Workload('anova "y = a|b|c" --random c', 25, "anova", "ss", 1e-6),
    "trial": Workload(
        'anova "y = loc block(loc) geno loc*geno" --random loc --type 1,3',
        5,
        "fixed_tests",
        "f",
        1e-3,
        'mixed "y = loc block(loc) geno loc*geno" --random loc',
    ),
    "nested": Workload(
        'varcomp "y = site day(site) run(site day)" --random site --type 1',
        2.3,
        "components",
        "estimate",
        1e-2,
        f'varcomp "y = site day(site) run(site day)" --random site {REML}',
    ),
    "subjects": Workload('mixed "y = trt|time" --repeated time --subject subj --cov un', 50, "fixed_tests", "f", 1e-3),
    # Balanced, so moments and REML agree, as far as lme4 converges on the two factors with few levels.
    "raters": Workload(
        'varcomp "y = person|item|rater@2" --random person,item,rater', 50, "components", "estimate", 5e-2
    ),
    "crossed": Workload('mixed "y = kind student teacher" --random student,teacher', 5, "fixed_tests", "f", 1e-3),
    "batch": Workload(
        'varcomp "y = day run(day)" --random day --type 1 --by assay',
        8,
        "components",
        "estimate",
        1e-3,
        f'varcomp "y = day run(day)" --random day --by assay {REML}',
    ),
}


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def timed(command, repeats=1):
    """The median wall time of a whole process, its peak memory, and what it printed."""
    seconds = []
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as output:
            start = time.perf_counter()
            process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            seconds.append(time.perf_counter() - start)
            if status:
                sys.exit(f"failed: {shlex.join(map(str, command))}")
            output.seek(0)
            printed = output.read()
    return Timing(statistics.median(seconds), usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), printed)


def emscli(line, path):
    command, *options = shlex.split(line)
    return [*EMSCLI, command, path, *options]


def data(name, scale):
    path = HERE / "data" / f"scale{scale}" / f"{name}.csv"
    if not path.exists():
        subprocess.run([sys.executable, HERE / "workloads.py", path.parent, name, "--scale", str(scale)], check=True)
    return path


def difference(workload, path, printed):
    """The largest relative difference from R's figures."""

    def key(name):
        return frozenset(re.findall(r"\w+", re.sub("Residuals?", "Error", name)))

    theirs = {key(name): float(value) for name, value in (line.rsplit(",", 1) for line in printed.splitlines())}
    theirs.pop(key("(Intercept)"), None)
    output = timed([*emscli(workload.as_r or workload.command, path), "--format", "json"]).output
    rows = reversed(json.loads(output)["tables"][workload.table])  # so that the first group's rows stand
    ours = {key(row.get("source") or row["component"]): row[workload.column] for row in rows}
    return max(abs(ours[name] - value) / abs(value) for name, value in theirs.items())


def beside_r(names, with_r):
    print("| workload | emscli, s | MB | R, s | MB | R / emscli | target | largest difference |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |")
    met = True
    for name in names:
        workload, path = WORKLOADS[name], data(name, 1)
        ours = timed(emscli(workload.command, path), 5)
        cells = [name, f"{ours.seconds:.2f}", f"{ours.megabytes:.0f}"]
        if with_r:
            theirs = timed(["Rscript", HERE / "peers.R", name, path])
            ratio, apart = theirs.seconds / ours.seconds, difference(workload, path, theirs.output)
            cells += [
                f"{theirs.seconds:.1f}",
                f"{theirs.megabytes:.0f}",
                f"{ratio:.1f}",
                f"{workload.target:g}",
                f"{apart:.0e}",
            ]
            met = met and ratio >= workload.target and apart <= workload.tolerance
        print(f"| {' | '.join(cells)} |", flush=True)
    return met


def scaled(names, scale):
    print(f"| workload | scale 1, s | scale {scale}, s | ratio | MB |\n| --- | ---: | ---: | ---: | ---: |")
    met = True
    for name in names:
        small, large = (timed(emscli(WORKLOADS[name].command, data(name, k)), 3) for k in (1, scale))
        ratio = large.seconds / small.seconds
        print(
            f"| {name} | {small.seconds:.2f} | {large.seconds:.2f} | {ratio:.1f} | {large.megabytes:.0f} |", flush=True
        )
        met = met and ratio <= 1.2 * scale and large.megabytes <= (500 if name == "tall" else 200 * scale)
    return met


def start_up():
    floor = timed([sys.executable, "-c", "import numpy, scipy, pandas, click, rich"], 9).seconds
    print(
        "\n| start-up | s | share of the libraries' |\n| --- | ---: | ---: |\n"
        f"| importing the libraries | {floor:.2f} | 1 |"
    )
    met = True
    for line in ("--version", "--help", "ems A*B --levels A=3,B=4"):
        seconds = timed([*EMSCLI, *line.split()], 9).seconds
        print(f"| `emscli {line}` | {seconds:.2f} | {seconds / floor:.2f} |")
        met = met and seconds < floor / 3
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--scale", type=int, default=1, help="compare this scale with scale 1, in place of R")
    parser.add_argument("--without-r", action="store_true")
    args = parser.parse_args()
    results = (
        [scaled(args.names, args.scale)] if args.scale > 1 else [beside_r(args.names, not args.without_r), start_up()]
    )
    sys.exit(0 if all(results) else "A target was missed, or an answer differs.")
