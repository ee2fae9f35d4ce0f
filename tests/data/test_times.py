"""What labels say of time and amount, and what lags and trends make of it."""

import numpy as np
import pytest
from pytest import approx
from studies import column, grid, row, rows

import emscli
from emscli.data.times import timeline


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        ("Day -7|Day -1|Day 1|Day +7", [-7, -1, 1, 7]),
        ("-20°C|−5°C|4°C", [-20, -5, 4]),
        ("temp_-5|temp_0|temp_2.5", [-5, 0, 2.5]),
        ("T-1|T-2|T-10", [1, 2, 10]),
        ("visit-0|visit-1|visit-3", [0, 1, 3]),
        ("D-7|D0|D14", [-7, 0, 14]),
        ("day--2|day-1|day-3", [-2, 1, 3]),
        ("30 s|30 min|1 h|2 hours", [30, 1800, 3600, 7200]),
        ("1 h|1 day|1 week", [1, 24, 168]),
        ("Day 1|Week 2|Month 1|1 year", [1, 14, 30.4375, 365.25]),
        ("30m|1h|2h", [30, 60, 120]),
        ("W2|M1|Y1", [14, 30.4375, 365.25]),
        ("0|500 µg/kg|750 ug/kg|1 mg/kg|.5 g/kg", [0, 500, 750, 1000, 500000]),
        ("10 nM|1 uM|1 mM", [10, 1e3, 1e6]),
        ("250 mL|0,5 L|1 litre", [250, 500, 1000]),
        ("500 kPa|1 MPa|2 MPa", [500, 1000, 2000]),
        ("1e-3 M|0.01 M|1 M", [0.001, 0.01, 1]),
        ("CO2_350|CO2_700|CO2_1400", [350, 700, 1400]),
        ("week.1|week.2|week.10", [1, 2, 10]),
        ("1st|2nd|4th", [1, 2, 4]),
        ("2023-12-31|2024-01-01T12:00|2024-03-01", [0, 1.5, 61]),
        ("2023-11|2024-01|2024-02", [0, 2, 3]),
        ("Dec 2023|Jan 2024|April 2024", [0, 1, 4]),
        ("Feb|april|Sept.", [2, 4, 9]),
        ("12pm|1pm|2pm", [12, 13, 14]),
        ("12 AM|6:30 a.m.|12 PM", [0, 6.5, 12]),
        ("1 pM|2 pM|12 pM", [1, 2, 12]),
    ],
)
def test_labels_give_their_order_and_spacing(labels, values):
    labels, values = labels.split("|"), np.array(values, dtype=float)
    found = timeline(labels[::-1])
    assert found.certain and found.labels == labels
    assert (np.array(found.values) - found.values[0]) / np.ptp(found.values) == approx(
        (values - values[0]) / np.ptp(values), abs=1e-12
    )


@pytest.mark.parametrize(
    "labels",
    [
        "pre|mid|post",
        "baseline|week2|month1",
        "pre1|post2|post3",
        "60 min|1 h|2 h",
        "1 mg|2 mL|3 h",
        "1 mg/L|2 mg/mL|3 mg/mL",
        "1/2|1/4|1/8",
        "0-10|10-20|20-40",
        "Nov|Dec|Jan",
        "10pm|2am|6am",
        "2024-02-30|2024-03-01|2024-04-01",
        "250 mg|500 mg|1,000 mg",
        "5 mg|10 mg|>20 mg",
    ],
)
def test_labels_that_leave_doubt_are_not_trusted(labels):
    assert not timeline(labels.split("|")).certain


@pytest.mark.parametrize(
    ("typed", "scores"),
    [
        ("pre|mid|post", [1, 2, 3]),
        ("40 mg|20 mg|5 mg", [40, 20, 5]),
        ("Nov|Dec|Feb", [11, 12, 14]),
        ("pre2|post1|post5", [1, 2, 3]),
    ],
)
def test_a_typed_order_comes_first(typed, scores):
    typed = typed.split("|")
    found = timeline(sorted(typed), [*typed, "absent"])
    assert found.certain and list(found.scores.items()) == list(zip(typed, scores))


def visits():
    frame = grid(id=12, t=4)
    walk = np.random.default_rng(3).normal(size=(12, 4)).cumsum(axis=1)
    return frame.assign(y=walk.ravel()).drop(index=1)  # the first subject misses the second visit


def times_of(report):
    return [entry["column_time"] for entry in rows(report, "covariance", row=1)]


def fitted(frame, labels, cov, **options):
    named = frame.assign(t=frame.t.map(dict(zip(sorted(set(frame.t)), labels))))
    return emscli.mixed(named, "y = t", repeated="t", subject="id", cov=cov, **options)


@pytest.mark.parametrize("cov", ["ar1", "arh1", "toep"])
@pytest.mark.parametrize("order", ["sorted", "data"])
def test_lags_follow_time_whatever_the_order_of_levels(cov, order):
    labels = ["Day -14", "Day -7", "Day 0", "Week 1"]
    plain, named = fitted(visits(), range(4), cov), fitted(visits(), labels, cov, order=order)
    assert column(named, "covariance", "covariance") == approx(column(plain, "covariance", "covariance"), rel=1e-6)
    assert row(named, "fixed_tests")["f"] == approx(row(plain, "fixed_tests")["f"], rel=1e-6)
    assert times_of(named) == labels and not named.warnings


def test_an_unknown_order_is_shown_only_where_lags_need_it():
    labels = ["pre", "mid", "post", "late"]
    (warning,) = fitted(visits(), labels, "ar1", order="data").warnings
    assert "late, mid, post, pre" in warning and '--order "t=' in warning
    assert not fitted(visits(), labels, "un").warnings


def test_without_lags_the_covariance_keeps_the_order_of_levels():
    report = fitted(visits(), ["30 min", "1 h", "2 h", "4 h"], "un")
    assert times_of(report) == ["1 h", "2 h", "4 h", "30 min"]


def test_trends_are_those_of_a_regression_on_the_signed_amounts():
    amounts = {"-2 mg": -2, "-500 ug": -0.5, "1 mg": 1, "4 mg": 4}
    labels = list(amounts) * 3
    x = np.array([amounts[label] for label in labels])
    y = x + np.random.default_rng(1).normal(size=12)
    frame = grid(rep=12).assign(dose=labels, y=y)
    report = emscli.contrast(frame, "y = dose", poly="dose")
    sequential = (np.linalg.qr(np.vander(x, 4, increasing=True))[0].T @ y)[1:] ** 2
    assert column(report, "contrasts", "ss") == approx(sequential) and not report.warnings
    words = frame.assign(dose=["none", "low", "mid", "high"] * 3)
    (warning,) = emscli.contrast(words, "y = dose", poly="dose").warnings
    assert "high, low, mid, none" in warning and '--order "dose=' in warning
