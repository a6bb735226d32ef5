import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from cohorts import random_cohort
from problems import fits_of, problem_of

from omicsmed.stats.signals import find_signals


def signals_of(cohort):
    problem = problem_of(cohort)
    table = fits_of(problem).tests()
    return find_signals(table, problem.scores, problem.subjects, 0.9), table, problem.subjects


def test_neighbours_and_copies_fall_into_their_mediators_signals():
    cohort, rng = random_cohort(0, n=500, p=300), np.random.default_rng(1)
    true = rng.normal(size=(500, 3)) + cohort.exposure[:, None]
    cohort.mediators[:, :3] = true
    cohort.mediators[:, 3:9] = np.tile(true, 2) * [1, 1, 1, -1, -1, -1] + rng.normal(
        0, 0.6, (500, 6)
    )
    cohort.mediators[:, 9] = true[:, 0]
    time = np.exp(true @ [0.7, 0.5, -0.4] + rng.normal(0, 0.5, 500))
    found, table, subjects = signals_of(cohort._replace(time=time, event=np.ones(500)))

    assert found.cpgs.tolist() == table.rows(slice(None)).query("fdr <= 0.05")["cpg"].tolist()
    assert found.leads.tolist() == [0, 1, 2]
    assert dict(zip(found.cpgs, found.lead, strict=True)) == {k: k % 3 for k in range(10)}
    scores = np.column_stack([oracle.normal_scores(column) for column in true.T])
    zeta = np.linalg.lstsq(subjects.design, scores)[0][-1]
    beta = sm.OLS(subjects.response.y_star, np.c_[scores, subjects.design]).fit().params[:3]
    by_cpg = found.effect_joint[np.argsort(found.cpgs)]
    np.testing.assert_allclose(by_cpg, [*(zeta * beta), *[np.nan] * 7])
    assert found.joint.estimate == pytest.approx(zeta @ beta)


def test_nothing_found_has_no_signals():
    assert signals_of(random_cohort(0))[0] is None


def test_there_is_at_most_a_lead_for_twenty_samples(monkeypatch):
    cohort, rng = random_cohort(0, n=79, p=5), np.random.default_rng(1)
    cohort.mediators[:] = rng.normal(size=(79, 5)) + 2 * cohort.exposure[:, None]
    cohort = cohort._replace(time=cohort.mediators.sum(axis=1), event=None)
    assert len(signals_of(cohort)[0].leads) == 3
    monkeypatch.setattr("omicsmed.stats.signals.SAMPLES_PER_LEAD", 10)
    assert len(signals_of(cohort)[0].leads) > 3
