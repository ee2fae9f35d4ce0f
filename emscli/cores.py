"""Sharing independent pieces of work among the processor's cores.

The pieces are fits, or parts of one. They hold Python's lock, so threads would not help. The process forks instead: the
copies have the data already, and only their results are sent back. They compute what this process would have, so the
output does not depend on the number of cores.
"""

import os
import pickle
import signal
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from emscli import progress

Result = TypeVar("Result")
# Only the command line raises this. A fork is not safe in a program that has threads of its own, such as a notebook.
allowed: ContextVar[int] = ContextVar("allowed", default=1)
_TRIAL, _WORTHWHILE = 0.05, 0.4  # seconds: of work to judge the rest by, and of the rest
_MOST_MEMORY = 700_000  # kB: each copy may come to need as much again


def results_of(jobs: Sequence[Callable[[], Result]], task: str, *, is_long: bool = False) -> list[Result]:
    """The result of each job, in order.

    Args:
        jobs: Each must change nothing but its result.
        task: What the progress is called.
        is_long: Whether the work is known to be worth sharing. Otherwise that is judged by the first jobs.
    """
    results, start = list[Result](), time.monotonic()
    for done, job in enumerate(jobs):
        spent, left = time.monotonic() - start, len(jobs) - done
        cores = min(allowed.get(), left)
        is_worthwhile = is_long or (spent > _TRIAL and spent * left > _WORTHWHILE * done)
        if cores > 1 and is_worthwhile and _peak_memory() < _MOST_MEMORY:
            return results + _shared(jobs[done:], cores, task)
        if len(jobs) > 1:
            progress.advance(task, done, len(jobs))
        results.append(job())
    return results


def _peak_memory() -> int:
    import resource  # Windows lacks it

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class _Copy(NamedTuple):
    """A forked process, and the end of the pipe on which its results will come."""

    process: int
    pipe: int


def _shared(jobs: Sequence[Callable[[], Result]], cores: int, task: str) -> list[Result]:
    shares = [jobs[first::cores] for first in range(cores)]
    copies, token = list[_Copy | None](), allowed.set(1)
    try:
        for share in shares[1:]:
            copies.append(_fork(share))
        results = [results_of(shares[0], task)]
        # The share of a copy that failed is done here, so that an error is met and reported in the usual way.
        results += [_received(copy) or results_of(share, task) for copy, share in zip(copies, shares[1:])]
    finally:
        allowed.reset(token)
        for copy in filter(None, copies):
            os.close(copy.pipe)
            os.kill(copy.process, signal.SIGKILL)
            os.waitpid(copy.process, 0)
    return [results[number % cores][number // cores] for number in range(len(jobs))]


def _fork(jobs: Sequence[Callable[[], Result]]) -> _Copy | None:
    """A copy at work on some jobs; None if the system allows no more processes."""
    parent, (reading, writing) = os.getpid(), os.pipe()
    try:
        process = os.fork()
    except OSError:
        os.close(reading)
        os.close(writing)
        return None
    if process:
        os.close(writing)
        return _Copy(process, reading)
    try:
        os.close(reading)
        progress.listener.set(None)
        results = [job() for job in jobs if os.getppid() == parent]  # an orphan stops
        with open(writing, "wb") as pipe:
            pickle.dump(results, pipe, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)  # a copy must neither print nor clear up what its parent owns


def _received(copy: _Copy | None) -> list[Result] | None:
    if copy is None:
        return None
    try:
        with open(copy.pipe, "rb", closefd=False) as pipe:
            results: list[Result] = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        return None
    return results
