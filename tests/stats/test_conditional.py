"""The conditional test, against its literal twin."""

import numpy as np
import oracle
import pytest
from cohorts import random_cohort, with_bystander
from problems import fits_of, problem_of

from omicsmed.stats import conditional, factors
from omicsmed.stats.conditional import conditional_test
from omicsmed.stats.multiple import composite_fdr, null_shares

COHORT = with_bystander()
N, P = COHORT.mediators.shape
QUESTIONS = {
    "survival": (COHORT, {}),
    "no covariates": (COHORT._replace(covariates=np.empty((N, 0))), {}),
    "dose": (COHORT._replace(exposure=COHORT.exposure + np.arange(N) / N), {"exposure_per": 1}),
    "uncensored": (COHORT._replace(time=np.log(COHORT.time), event=None), {}),
    "case-control": (
        COHORT._replace(time=1.0 * (COHORT.time < 9), event=None),
        {"prevalence": 0.2},
    ),
}


def run(cohort, count="auto", **settings):
    problem = problem_of(cohort, **settings)
    return conditional_test(problem, factors.hidden_factors(problem, count))


def columns(found, cpgs):
    return [found.p_zeta(cpgs), found.p_beta(cpgs), found.fdr(cpgs)]


@pytest.mark.parametrize("question", QUESTIONS)
def test_it_follows_its_definition(question, monkeypatch):
    monkeypatch.setattr(conditional, "MOVED_CANDIDATES", 4)
    monkeypatch.setattr(conditional, "OTHER_CANDIDATES", 9)
    cohort, settings = QUESTIONS[question]
    problem = problem_of(cohort, **settings)
    hidden = factors.hidden_factors(problem, 0 if question == "no covariates" else 7)
    found, scores = conditional_test(problem, hidden), oracle.all_scores(cohort.mediators)
    z, root = problem.subjects.covariates, problem.subjects.root_weights
    p_zeta, p_beta, terms = oracle.conditional_test(
        scores, *cohort[1:4], z, hidden.values, hidden.narrow, root, most=(4, 9)
    )

    assert found.model_cpgs.tolist() == [j - hidden.count for j in terms if j >= hidden.count]
    assert len(found.model_cpgs) >= 2
    cpgs = np.arange(P)
    np.testing.assert_allclose(found.p_zeta(cpgs), p_zeta, rtol=1e-4)
    np.testing.assert_allclose(found.p_beta(cpgs), p_beta, rtol=1e-4)
    p_joint = np.maximum(p_zeta, p_beta)
    order = np.argsort(p_joint)
    fdr = composite_fdr(p_joint[order], null_shares(p_zeta, p_beta, question == "case-control"))
    np.testing.assert_allclose(found.fdr(order), fdr, rtol=1e-4)
    assert found.leads.tolist() == order[fdr <= 0.05].tolist()


def test_a_bystander_is_found_alone_but_is_no_lead():
    alone = fits_of(problem_of(COHORT)).tests().rows(slice(None))
    assert {0, 1, 2} <= set(alone.query("fdr <= 0.05")["cpg"])
    assert sorted(run(COHORT).leads) == [0, 1]


def test_a_narrow_factor_adjusts_zeta_only_if_it_predicts_the_outcome():
    problem = problem_of(COHORT)
    hidden = factors.hidden_factors(problem, 7)
    literal = oracle.hidden_factors(oracle.all_scores(COHORT.mediators), problem.subjects.design, 7)
    assert hidden.narrow.tolist() == literal[1].tolist()
    assert hidden.narrow.sum() == 1
    assert conditional_test(problem, hidden).zeta_factors.all()
    shuffled = COHORT._replace(time=COHORT.time[::-1], event=COHORT.event[::-1])
    assert run(shuffled, 7).zeta_factors.tolist() == (~hidden.narrow).tolist()


def test_the_model_stops_at_a_tenth_of_the_events():
    events = COHORT.event * (np.cumsum(COHORT.event) < 30)
    assert len(run(COHORT._replace(event=events), 0).model_cpgs) == 2


def test_threads_the_order_of_columns_and_held_scores_change_nothing():
    cpgs = np.c_[COHORT.mediators, -COHORT.mediators[:, 0], np.ones(N)]
    cohort, ids = COHORT._replace(mediators=cpgs), np.random.default_rng(0).permutation(P + 2)
    first, problem = run(cohort), problem_of(cohort)
    assert sorted(first.leads) == [0, 1]  # of a CpG and its mirror image, the first id leads
    held = problem.with_scores_held(factors.find_analysed(problem))
    shuffled = run(cohort._replace(mediators=cpgs[:, ids]), threads=3, tie_rank=ids)
    expected = columns(first, np.arange(P + 1))
    again = conditional_test(held, factors.hidden_factors(held, "auto"))
    np.testing.assert_equal(columns(again, np.arange(P + 1)), expected)
    np.testing.assert_equal(columns(shuffled, np.argsort(ids)[: P + 1]), expected)


@pytest.mark.parametrize(("cohort", "passes"), [(COHORT, 2), (random_cohort(0), 1)])
def test_a_second_pass_is_made_only_if_the_model_grew(cohort, passes):
    problem, jobs = problem_of(cohort), []

    def scanner(job, *arguments):
        jobs.append(job)
        return problem.scan(job, *arguments)

    conditional_test(problem, factors.hidden_factors(problem, "auto"), scanner)
    assert len(jobs) == passes


def test_a_cpg_that_is_the_outcome_leaves_nothing_for_the_others():
    cohort = COHORT._replace(time=COHORT.mediators[:, 0], event=None)
    found = run(cohort, transform="z-score")
    assert found.leads.tolist() == [0]
    assert np.all(found.p_beta(np.arange(1, P)) == 1)
