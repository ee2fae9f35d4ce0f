"""Repeated measures and MANOVA. Their figures are held to afex and car in tests/peers."""

import numpy as np
import pytest
from scipy import stats
from studies import column, grid, respond, row, rows, said

import emscli

VISITS = {"repeated": "T", "subject": "id"}


def study(subjects=8, times=4, reps=1):
    frame = respond(np.random.default_rng(4), grid(id=subjects, T=times, rep=reps), id=2, id_T=1, T=1)
    return frame.assign(G=frame.id % 2)


def figures(report, table):
    return report[table].select_dtypes("number").to_numpy()


def test_error_strata_options_and_a_wide_file_agree():
    frame = study()
    wide = frame.pivot(index=["id", "G"], columns="T", values="y").add_prefix("t").reset_index().drop(columns="id")
    declared = emscli.anova(frame, "y = G|T", **VISITS)
    typed = emscli.anova(frame, "y ~ G*T + Error(id/T)")
    stacked = emscli.anova(wide, "y = G|T", stack="T=t1--t4", repeated="T")
    for table in ("sphericity", "corrected_tests"):
        assert figures(typed, table) == pytest.approx(figures(declared, table))
        assert figures(stacked, table) == pytest.approx(figures(declared, table))


def test_two_visits_are_a_paired_t_test_with_nothing_to_correct():
    frame = study(times=2)
    report = emscli.anova(frame, "y = T", **VISITS)
    paired = stats.ttest_rel(*(part.y for _, part in frame.groupby("T")))
    assert row(report, "corrected_tests")["p"] == pytest.approx(paired.pvalue)
    assert "sphericity" not in report.table_names


def test_replicates_count_as_their_mean():
    frame = study(reps=3).drop(index=[1, 17])
    means = frame.groupby(["id", "G", "T"], as_index=False).y.mean()
    of_rows, of_means = (emscli.anova(each, "y = G|T", multivariate=True, **VISITS) for each in (frame, means))
    for table in ("sphericity", "multivariate"):
        assert figures(of_rows, table) == pytest.approx(figures(of_means, table))


def test_a_subject_who_missed_a_visit_is_named():
    report = emscli.anova(study().drop(index=9), "y = G|T", **VISITS)
    assert "sphericity" not in report.table_names
    assert said(report, "id 3 (T 2)") and said(report, "`emscli mixed`")


def test_too_few_subjects_give_null_and_the_reason():
    frame = study(subjects=3, times=5)
    report = emscli.anova(frame, "y = T", multivariate=True, **VISITS)
    assert row(report, "sphericity")["mauchly"] is None
    assert np.isnan(column(report, "multivariate", "p")).all()
    assert said(report, "the error matrix is singular")

    centre = np.eye(5) - 1 / 5
    contrasts = centre @ np.cov(frame.y.to_numpy().reshape(3, 5).T) @ centre
    epsilon = np.trace(contrasts) ** 2 / (4 * np.square(contrasts).sum())
    assert row(report, "sphericity")["gg_epsilon"] == pytest.approx(epsilon)


def test_manova_of_two_groups_is_hotellings_test_on_the_complete_rows():
    rng = np.random.default_rng(5)
    frame = grid(G=2, rep=9).assign(u=rng.normal(size=18), v=rng.normal(size=18))
    frame.loc[3, "v"] = np.nan
    first, second = (part[["u", "v"]].to_numpy() for _, part in frame.dropna().groupby("G"))
    pooled = (7 * np.cov(first.T) + 8 * np.cov(second.T)) / 15
    difference = first.mean(axis=0) - second.mean(axis=0)
    t_squared = 8 * 9 / 17 * difference @ np.linalg.solve(pooled, difference)
    report = emscli.anova(frame, "u v = G", multivariate=True)
    assert column(report, "multivariate", "f") == pytest.approx([t_squared * 14 / 30] * 4)
    assert row(report, "fit", response="u")["n_used"] == 18


def test_a_response_that_the_others_determine_is_pointed_out():
    frame = study().assign(u=lambda frame: frame.y**2, v=lambda frame: frame.y + frame.y**2)
    report = emscli.anova(frame, "y u v = T", multivariate=True)
    assert [each["p"] for each in rows(report, "multivariate")] == [None] * 4
    assert said(report, "one response is a combination of the others")


def test_the_residuals_are_those_of_the_last_stratum():
    frame = study()
    y = frame.y.to_numpy().reshape(8, 4)
    expected = (y - y.mean(axis=0) - y.mean(axis=1, keepdims=True) + y.mean()).ravel()
    report = emscli.anova(frame, "y = T", residuals=True, diagnostics=True, **VISITS)
    assert column(report, "residuals", "residual") == pytest.approx(expected)
    assert row(report, "diagnostics", test="Shapiro-Wilk")["p"] == pytest.approx(stats.shapiro(expected).pvalue)


def test_a_repeated_factor_that_the_model_lacks_gets_a_warning():
    (warning,) = emscli.anova(study(), "y = G", **VISITS).warnings
    assert "T is in --repeated but not in the model" in warning
