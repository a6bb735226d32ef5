import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from cohorts import random_cohort
from problems import problem_of
from scipy import stats

from omicsmed import InputError
from omicsmed.stats import factors


def patterned(n, p, strengths=(1, 0.7, 0.5)):
    cohort, rng = random_cohort(0, n, p), np.random.default_rng(1)
    hidden = rng.normal(size=(n, len(strengths))) + cohort.exposure[:, None]
    noise = rng.normal(size=(n, p)) + 0 * cohort.mediators
    return cohort._replace(
        mediators=noise + hidden * strengths @ rng.normal(size=(len(strengths), p))
    )


def found(problem, count):
    return factors.hidden_factors(problem, count).values


def literal(cohort, count):
    design = sm.add_constant(np.c_[cohort.exposure, cohort.covariates])
    return oracle.hidden_factors(oracle.all_scores(cohort.mediators), design, count)[0]


@pytest.mark.parametrize(
    ("n", "p", "count", "expected"),
    [(200, 600, "auto", 3), (200, 600, 7, 7), (100, 600, "auto", 2), (300, 60, "auto", 2)],
)
def test_factors_follow_their_definition(n, p, count, expected):
    cohort = patterned(n, p)
    result = found(problem_of(cohort), count)
    assert result.shape == (n, expected)
    np.testing.assert_allclose(result, literal(cohort, count), atol=1e-5)


def test_noise_has_no_factor():
    assert found(problem_of(patterned(200, 600, [0])), "auto").shape == (200, 0)


@pytest.mark.parametrize("strengths", [(1, 0.7, 0.5), (1, 0.16), (0,)])
def test_the_truncated_solver_agrees_even_where_a_factor_is_too_weak_for_the_subset(
    monkeypatch, strengths
):
    problem = problem_of(patterned(600, 500, strengths))
    exact = found(problem, "auto")
    assert exact.shape[1] == np.count_nonzero(strengths)
    monkeypatch.setattr(factors, "EXACT_UP_TO", 60)
    monkeypatch.setattr(factors, "_BLOCK_CELLS", 600 * 64)
    monkeypatch.setattr(factors, "_HELD_BYTES", 600 * 200)
    np.testing.assert_allclose(found(problem, "auto"), exact, atol=0.02)


def test_the_sample_is_evenly_spaced_by_id_whatever_the_order_and_threads(monkeypatch):
    monkeypatch.setattr(factors, "MOST_CPGS", 400)
    cohort, ids = patterned(200, 1200), np.random.default_rng(0).permutation(1200)
    cohort.mediators[:, 0], cohort.mediators[:20, 1] = 0.5, np.nan
    shuffled = problem_of(cohort._replace(mediators=cohort.mediators[:, ids]), 3, ids)
    sample = factors.sample_scores(shuffled, factors.find_analysed(shuffled))
    assert ids[sample.cpgs].tolist() == list(range(2, 1200, 3))
    np.testing.assert_array_equal(found(shuffled, 3), found(problem_of(cohort), 3))


def test_too_many_factors_are_refused():
    cohort = patterned(120, 10)
    with pytest.raises(InputError, match="at most 9 hidden factors, not 10"):
        found(problem_of(cohort), 10)
    with pytest.raises(InputError, match="at most 2 hidden factors, not 3"):
        found(problem_of(cohort._replace(mediators=np.tile(cohort.mediators[:, :2], 5))), 3)


def test_the_factors_links():
    problem = problem_of(patterned(200, 300))
    subjects, hidden = problem.subjects, found(problem, 2)
    short, long = (
        sm.OLS(subjects.exposure, design).fit().ssr
        for design in (subjects.covariates, np.c_[subjects.covariates, hidden])
    )
    assert factors.exposure_share(subjects, hidden) == pytest.approx(1 - long / short)
    links = factors.factor_links(subjects, hidden, ["age", "male"]).set_index(
        ["factor", "variable"]
    )
    columns = [subjects.exposure, subjects.response.y_star, *subjects.covariates.T[1:]]
    for name, column in zip(["exposure", "outcome", "age", "male"], columns, strict=True):
        row = links.loc[(2, name), ["correlation", "p_value"]]
        assert tuple(row) == pytest.approx(tuple(stats.pearsonr(hidden[:, 1], column)))
    assert factors.factor_links(subjects, hidden[:, :0], ["age", "male"]).empty
