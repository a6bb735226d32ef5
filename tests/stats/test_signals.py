import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from cohorts import random_cohort
from problems import problem_of
from scipy import stats

from omicsmed.stats.signals import adjusted_difference, find_signals


@pytest.mark.parametrize("prevalence", [None, 0.1])
def test_neighbours_and_copies_go_with_their_lead_and_others_with_none(prevalence, monkeypatch):
    monkeypatch.setattr("omicsmed.stats.signals._BATCH_CELLS", 3 * 500)
    cohort, rng = random_cohort(0, n=500, p=12), np.random.default_rng(1)
    true = rng.normal(size=(500, 3)) + cohort.exposure[:, None]
    neighbours = np.tile(true, 2) * [1, 1, 1, -1, -1, -1] + rng.normal(0, 0.6, (500, 6))
    cohort.mediators[:, :10] = np.c_[true, neighbours, true[:, 0]]
    outcome = 1.0 * (true @ [0.7, 0.5, -0.4] + rng.normal(0, 0.5, 500) > 0)
    problem = problem_of(cohort._replace(time=outcome, event=None), prevalence=prevalence)
    subjects = problem.subjects
    found = find_signals(problem, subjects, np.array([2, 0, 1]), np.arange(11, 0, -1))

    assert [cpgs.tolist() for cpgs in found.companions] == [[8, 5], [9, 6, 3], [7, 4]]
    scores, weight = oracle.all_scores(true)[:, [2, 0, 1]], subjects.weighted(np.ones(500)) ** 2
    zeta = [sm.WLS(column, subjects.design, weight).fit().params[-1] for column in scores.T]
    beta = sm.WLS(outcome, np.c_[scores, subjects.design], weight).fit().params[:3]
    np.testing.assert_allclose([found.zeta, found.beta], [zeta, beta])
    assert found.joint.estimate == pytest.approx(zeta @ beta)


def test_the_joint_fit_takes_no_more_leads_than_the_subjects_bear():
    problem, every = problem_of(random_cohort(0, n=60, p=100)), np.arange(100)
    found = find_signals(problem, problem.subjects, every, every)
    assert found.leads.tolist() == list(range(20))
    assert np.isfinite(found.joint).all()


@pytest.mark.parametrize("prevalence", [None, 0.1])
def test_the_adjusted_difference_leaves_out_missing_values(prevalence):
    cohort = random_cohort(0, effect=1)
    subjects = problem_of(
        cohort._replace(time=cohort.event, event=None), prevalence=prevalence
    ).subjects
    values = np.where(np.arange(120) < 5, np.nan, cohort.mediators[:, 0])
    seen = ~np.isnan(values)
    root = subjects.root_weights[seen] if prevalence else None
    zeta, se, _ = oracle.zeta_test(values[seen], subjects.design[seen], root)
    expected = zeta, *stats.t.interval(0.95, seen.sum() - 4, zeta, se)
    assert adjusted_difference(subjects, values, 0.95) == pytest.approx(expected)
    assert adjusted_difference(subjects, np.where(cohort.exposure, values, np.nan), 0.95) is None
