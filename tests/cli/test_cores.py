"""Work that is shared among cores gives what one core gives."""

import os
import sys
import time
from contextvars import copy_context
from functools import partial

import numpy as np
import pytest
from studies import grid, respond

import emscli
from emscli import cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")


@pytest.fixture
def on_three_cores(monkeypatch):
    monkeypatch.setattr(cores, "_TRIAL", -1)
    monkeypatch.setattr(cores, "_WORTHWHILE", -1)

    def run(function, *arguments, **options):
        context = copy_context()
        context.run(cores.allowed.set, 3)
        return context.run(function, *arguments, **options)

    return run


def test_results_keep_their_order(on_three_cores):
    jobs = [partial(lambda number: (number, os.getpid()), number) for number in range(11)]
    numbers, processes = zip(*on_three_cores(cores.results_of, jobs, "Counting"))
    assert numbers == tuple(range(11))
    assert len(set(processes)) == 3


def test_the_share_of_a_copy_that_dies_is_done_again(on_three_cores):
    parent = os.getpid()
    jobs = [partial(lambda number: number if os.getpid() == parent else os._exit(1), number) for number in range(7)]
    assert on_three_cores(cores.results_of, jobs, "Counting") == list(range(7))


def test_an_error_is_raised_and_leaves_no_copy_running(on_three_cores):
    pipe, copies = os.pipe()

    def sleep():
        time.sleep(600)

    with pytest.raises(ZeroDivisionError):
        on_three_cores(cores.results_of, [lambda: 1 / 0, sleep, sleep], "Failing")
    os.close(copies)
    assert os.read(pipe, 1) == b""  # a pipe ends only when every process that held it is gone
    os.close(pipe)


def test_a_report_has_the_same_bytes(on_three_cores):
    frame = respond(np.random.default_rng(3), grid(G=7, A=4, rep=3), G_A=1).drop(index=[2, 20, 40])
    frame.loc[frame.G == 5, "y"] = 1.0  # this group fails
    analyse = partial(emscli.varcomp, frame, "y = A", random="A", method="reml", by="G")
    shared, alone = on_three_cores(analyse), analyse()
    assert len(alone.errors) == 1
    for form in ("json", "text"):
        assert emscli.render(shared, form) == emscli.render(alone, form)


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_refits_and_standard_errors_have_the_same_bytes(on_three_cores, family):
    frame = respond(np.random.default_rng(4), grid(A=3, B=2, G=8, rep=2), A=1, G=1).drop(index=[2, 20, 40])
    frame["y"] = np.round(np.exp((frame.y - frame.y.mean()) / 2 + 1))
    analyse = partial(emscli.glm, frame, "y ~ A*B + (1|G)", family=family, type="1,2,3")
    assert emscli.render(on_three_cores(analyse), "json") == emscli.render(analyse(), "json")


def test_a_long_table_has_the_same_bytes(on_three_cores, monkeypatch):
    report = emscli.anova(respond(np.random.default_rng(5), grid(G=9, A=3, rep=2)), "y = A", by="G")
    whole = emscli.render(report, "csv")
    monkeypatch.setattr("emscli.output.machine._AT_ONCE", 4)
    assert on_three_cores(emscli.render, report, "csv") == whole
