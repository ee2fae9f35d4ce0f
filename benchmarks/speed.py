"""Time the workloads as whole processes, in turn with their peers, and check that the answers agree.

The status is 1 if a target is missed, an answer differs or a program fails.
"""

import argparse
import csv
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

from jobs import IN_PYTHON, JOBS

HERE = Path(__file__).parent
MANUAL = HERE.parent / "docs" / "performance.md"
EMSCLI = [sys.executable, "-m", "emscli"]
START_UP = {
    "`python`, importing numpy, click and `scipy.special`": [
        sys.executable,
        "-c",
        "import numpy, click, scipy.special",
    ],
    "`emscli --version`": [*EMSCLI, "--version"],
    "`emscli --help`": [*EMSCLI, "--help"],
    '`emscli ems "A*B" --levels A=3,B=4`': [*EMSCLI, "ems", "A*B", "--levels", "A=3,B=4"],
}


class Failure(Exception):
    pass


class Run(NamedTuple):
    seconds: float
    megabytes: float
    figures: dict


class Row(NamedTuple):
    """One row of a table, and the targets that it misses."""

    cells: list[str]
    misses: list[str]


def run(command, read=lambda lines: {}):
    """Run a process once. Its output waits in a file: a child's peak memory would count that of a large parent."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        try:
            process = subprocess.Popen(command, stdout=output, stderr=messages)
        except FileNotFoundError:
            raise Failure(f"{command[0]} is not installed") from None
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        messages.seek(0)
        if status:
            raise Failure(f"{shlex.join(map(str, command))} failed: {messages.read()[-300:].strip()}")
        return Run(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), read(output))


def in_turn(commands, runs):
    """The median time and peak memory of each command, and its figures. A change in load hits them all alike."""
    rounds = [[run(command, peer_figures) for command in commands] for _ in range(runs)]
    return [
        Run(statistics.median(each.seconds for each in own), max(each.megabytes for each in own), own[0].figures)
        for own in zip(*rounds)
    ]


def term(name):
    """The variables in a term's name, which is all that the programs spell alike."""
    return frozenset(re.findall("[A-Za-z]+", re.sub("Residuals?", "Error", name))) - {"Intercept"}


def peer_figures(lines):
    cells = (line.split(",") for line in lines if line.startswith("figure,"))
    return {(group, term(name)): float(value) for _, group, name, value in cells}


def difference(command, where, theirs):
    """The largest difference from the peer's figures, relative to each, or to a tenth of their mean if that is more."""

    def read(lines):
        ours = {}
        for row in csv.DictReader(lines):
            key = (row.get("assay") or row.get("response", ""), term(row.get("source") or row["component"]))
            if key in theirs:
                ours[key] = float(row[where.column])
        return ours

    ours = run([*command, "--table", where.table, "--format", "csv"], read).figures
    if not theirs or len(ours) < len(theirs):
        raise Failure(f"emscli has {len(ours)} of the peer's {len(theirs)} figures")
    floor = statistics.mean(map(abs, theirs.values())) / 10
    return max(abs(ours[key] - value) / max(abs(value), floor) for key, value in theirs.items())


def emscli(line, path):
    command, *options = shlex.split(line)
    return [*EMSCLI, command, path, *options]


def data(name, scale, folder):
    path = folder / f"scale{scale}" / f"{name}.csv"
    if not path.exists():
        subprocess.run([sys.executable, HERE / "workloads.py", path.parent, name, "--scale", str(scale)], check=True)
    return path


def beside_peer(name, args):
    job, path = JOBS[name], data(name, 1, args.data)
    own = [emscli(line, path) for line in (job.command, job.like) if line]
    script = [args.peer_python, HERE / "peers.py"] if job.peer in IN_PYTHON else ["Rscript", HERE / "peers.R"]
    theirs, ours, *like = in_turn([[*script, name, path], *own], args.runs)
    expected = run(["Rscript", HERE / "peers.R", name, path], peer_figures) if job.referee else theirs
    ratio, apart = theirs.seconds / ours.seconds, difference(own[-1], job.figures, expected.figures)
    misses = []
    if ratio < job.target:
        misses.append(f"{ratio:.2f} times as fast as its peer, where the target is {job.target:g}")
    if not apart <= job.tolerance:
        misses.append(f"differs from its peer by {apart:.1e}, where {job.tolerance:.0e} is allowed")
    cells = [f"{ours.seconds:.2f}", f"{ours.megabytes:.0f}", f"{theirs.seconds:.2f}", f"{theirs.megabytes:.0f}"]
    like_ratio = rounded(theirs.seconds / like[0].seconds) if like else ""
    return Row([*cells, rounded(ratio), like_ratio, f"{apart:.0e}", str(args.runs)], misses)


def rounded(ratio):
    return f"{ratio:.0f}" if ratio >= 9.95 else f"{ratio:#.2g}"


def scaled(name, args):
    commands = [emscli(JOBS[name].command, data(name, scale, args.data)) for scale in (1, args.scale)]
    small, large = in_turn(commands, args.runs)
    ratio, allowed = large.seconds / small.seconds, 500 if name == "tall" else 200 * args.scale
    misses = []
    if ratio > 1.2 * args.scale:
        misses.append(f"takes {ratio:.1f} times as long at {args.scale} times the size")
    if large.megabytes > allowed:
        misses.append(f"takes {large.megabytes:.0f} MB, where {allowed} are allowed")
    cells = [f"{small.seconds:.2f}", f"{large.seconds:.2f}", f"{ratio:.1f}", f"{large.megabytes:.0f}", str(args.runs)]
    return Row(cells, misses)


def start_up(name, args):
    (median,) = in_turn([START_UP[name]], 9)
    return Row([f"{median.seconds:.2f}"], [])


def table(columns, names, measure, args):
    """Print a row for each name as soon as it is measured, and return what was missed."""
    head = markdown(columns)
    print(head, markdown(["---", *["---:"] * (len(columns) - 1)]), sep="\n")
    misses = []
    for name in names:
        try:
            row = measure(name, args)
        except Failure as failure:
            misses.append(f"{name}: {failure}")
            continue
        print(markdown([name, *row.cells]), flush=True)
        misses += [f"{name}: {miss}" for miss in row.misses]
        if args.write:
            write_row(head, name, row.cells)
    print()
    return misses


def markdown(cells):
    return f"| {' | '.join(cells)} |"


def write_row(head, name, cells):
    """Replace one row of the manual's table that has this head."""
    lines = MANUAL.read_text().splitlines()
    place = next(k for k in range(lines.index(head), len(lines)) if lines[k].startswith(f"| {name} |"))
    lines[place] = markdown([name, *cells])
    MANUAL.write_text("\n".join([*lines, ""]))


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all, or some of: {' '.join(JOBS)} start-up")
    parser.add_argument("--runs", type=int, default=3, help="of each program (default: 3)")
    parser.add_argument("--scale", type=int, default=1, help="compare this size with size 1, in place of the peers")
    parser.add_argument("--data", type=Path, default=HERE / "data", help="the folder that keeps the workloads")
    parser.add_argument("--peer-python", default=sys.executable, help=f"the Python that has {', '.join(IN_PYTHON)}")
    parser.add_argument("--write", action="store_true", help="put the measured rows into docs/performance.md")
    args = parser.parse_args()
    if unknown := set(args.names) - {*JOBS, "start-up"}:
        parser.error(f"there is no workload {min(unknown)}")
    if args.runs < 1 or args.scale < 1:
        parser.error("--runs and --scale are at least 1")
    if args.write and args.scale not in (1, 10):
        parser.error("the manual has the scales 1 and 10")
    return args


def main(args):
    chosen = args.names or [*JOBS, "start-up"]
    names, misses = [name for name in chosen if name in JOBS], []
    if args.scale > 1:
        columns = ["workload", "size 1, s", f"size {args.scale}, s", "ratio", "MB", "runs"]
        return table(columns, names, scaled, args)
    if names:
        columns = ["workload", "emscli, s", "MB", "peer, s", "MB", "ratio", "like for like", "difference", "runs"]
        misses += table(columns, names, beside_peer, args)
    if "start-up" in chosen:
        misses += table(["start-up", "s"], START_UP, start_up, args)
    return misses


if __name__ == "__main__":
    sys.exit("\n".join(main(arguments())) or 0)
