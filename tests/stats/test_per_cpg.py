from dataclasses import replace

import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from cohorts import Arrays, random_cohort
from problems import fits_of, problem_of, run_searches
from scipy import stats
from statsmodels.stats.multitest import multipletests

from omicsmed import stabilized_one_step
from omicsmed.stats.multiple import NullShares, composite_fdr, null_shares
from omicsmed.stats.scan import Scan, ScanJob, scan_range
from omicsmed.stats.stabilized import plan_search


def test_paths_and_tests_follow_their_definitions():
    cohort = random_cohort(0, effect=1)
    table = stabilized_one_step(*cohort, orderings=1).cpgs
    y_star = oracle.response(cohort.time, cohort.event)[1]
    design = sm.add_constant(np.column_stack([cohort.covariates, cohort.exposure]))
    assert len(table) == 40
    for row in table.itertuples():
        raw = cohort.mediators[:, row.cpg]
        scores = oracle.normal_scores(raw)
        zeta, beta = oracle.zeta_test(scores, design), oracle.beta_test(scores, design, y_star)
        assert (row.zeta, row.zeta_se, row.p_zeta) == pytest.approx(zeta)
        assert (row.beta, row.beta_se, row.p_beta) == pytest.approx(beta)
        assert row.effect == pytest.approx(zeta[0] * beta[0])
        assert row.effect_se**2 == pytest.approx(
            (zeta[0] * beta[1]) ** 2 + (beta[0] * zeta[1]) ** 2
        )
        assert row.p_joint == pytest.approx(max(zeta[2], beta[2]))
        exposed, unexposed = (np.nanmean(raw[cohort.exposure == group]) for group in (1, 0))
        assert row.mean_difference == pytest.approx(exposed - unexposed)
    assert table["cpg"][0] == 0
    assert table["p_joint"].is_monotonic_increasing
    np.testing.assert_allclose(table["p_holm"], multipletests(table["p_joint"], method="holm")[1])


def test_unequal_spread_widens_the_errors_to_the_true_scatter():
    """A small exposed group in which the CpGs and the outcome vary more, and nothing is linked."""
    rng, exposure = np.random.default_rng(0), 1.0 * (np.arange(600) < 90)
    spread = 1 + 2 * exposure
    cpgs, outcome = rng.normal(size=(600, 3000)) * spread[:, None], rng.normal(size=600) * spread
    problem = problem_of(Arrays(cpgs, outcome, None, exposure, None), transform="z-score")
    table = fits_of(problem).tests().rows(slice(None))
    for path in ("zeta", "beta"):
        assert table[f"{path}_se"].mean() == pytest.approx(table[path].std(), rel=0.06)


def test_a_cpg_that_the_exposure_determines_has_no_survival_path():
    cohort = random_cohort(0)
    cohort.mediators[:, 5] = cohort.exposure
    result = stabilized_one_step(*cohort, orderings=3)
    row = result.cpgs.set_index("cpg").loc[5]
    assert np.isnan(row["beta"])
    assert row["p_joint"] == 1
    assert 5 not in result.selected["cpg"].tolist()


def test_composite_fdr_follows_its_definition():
    p = np.sort(np.random.default_rng(0).random(200).round(2) ** 3)
    rate = [((0.1 + 0.2) * t + 0.6 * t**2) / np.mean(p <= t) for t in p]
    expected = [min(1, *rate[k:]) for k in range(200)]
    np.testing.assert_allclose(composite_fdr(p, NullShares(0.6, 0.1, 0.2)), expected)


def test_null_shares_recover_a_known_mixture():
    p_zeta, p_beta = np.random.default_rng(0).random((2, 200_000))
    p_zeta[:70_000] = p_beta[60_000:90_000] = 1e-12
    assert null_shares(p_zeta, p_beta) == pytest.approx((0.55, 0.1, 0.3), abs=0.02)


def test_a_small_one_path_share_is_not_taken_for_none():
    p_zeta, p_beta = np.random.default_rng(0).uniform(0.2, 1, (2, 1000))
    p_zeta[:10] = 1e-12
    assert null_shares(p_zeta, p_beta) == (1, 0, 0.01)


def test_with_no_null_in_sight_the_rate_is_benjamini_hochbergs():
    p = np.array([1e-6, 1e-4, 1e-3])
    expected = multipletests(p, method="fdr_bh")[1]
    np.testing.assert_allclose(composite_fdr(p, null_shares(p, p)), expected)


@pytest.mark.parametrize("influence", ["linear", "nonparametric"])
def test_the_upper_limit_follows_its_definition(influence):
    cohort = random_cohort(0, p=150, effect=2)
    cohort.covariates[cohort.exposure == 1, 1] = 1  # a level that the exposed lack
    problem = problem_of(cohort, excluded=[0], confidence=0.8)
    design, y_star = problem.subjects.design, problem.subjects.response.y_star
    rows, held = (slice(None), 4) if influence == "linear" else (cohort.exposure == 1, 2)
    z, limits = stats.norm.isf(0.1), []
    for scores in map(oracle.normal_scores, cohort.mediators.T[1:]):
        zeta, zeta_se, _ = oracle.zeta_test(scores, design)
        beta, beta_se, _ = oracle.beta_test(scores[rows], design[rows, :held], y_star[rows])
        sobel = np.hypot(zeta * beta_se, beta * zeta_se)
        limits.append(abs(zeta * beta) + z * sobel + z**2 * zeta_se * beta_se / 2)
    assert fits_of(problem).upper_limit(influence) == pytest.approx(max(limits))


def test_too_few_exposed_leave_no_nonparametric_limit():
    cohort = random_cohort(0)._replace(
        exposure=1.0 * (np.arange(120) < 10),
        covariates=np.random.default_rng(1).normal(size=(120, 9)),
    )
    fits = fits_of(problem_of(cohort))
    assert np.isnan(fits.upper_limit("nonparametric"))
    assert fits.upper_limit("linear") > 0


def test_a_confounder_as_strong_as_the_robustness_value_erases_the_effect():
    problem = problem_of(random_cohort(0, effect=1))
    share = fits_of(problem).robustness_values(np.array([0]))[0]
    design = np.c_[problem.subjects.design, problem.scores(np.array([0]))[0]]
    fit = sm.OLS(problem.subjects.response.y_star, design).fit()
    bias = fit.bse[-1] * np.sqrt(share * share / (1 - share) * fit.df_resid)
    assert bias == pytest.approx(abs(fit.params[-1]))


def test_the_cox_test_changes_only_what_rests_on_p_beta():
    cohort = random_cohort(0, effect=1)
    cohort.mediators[:, 5] = cohort.exposure
    plain, cox = (
        fits_of(problem_of(cohort, cpg_test=test)).tests().rows(slice(None)).set_index("cpg")
        for test in ("least-squares", "cox")
    )
    assert plain.loc[cox.index, :"p_zeta"].equals(cox.loc[:, :"p_zeta"])
    assert plain["log_hazard_ratio"].isna().all()
    assert cox.loc[0, "log_hazard_ratio"] > 0 > cox.loc[0, "beta"]
    assert cox["p_joint"].equals(cox[["p_zeta", "p_beta"]].max(axis=1))
    assert np.isnan(cox.loc[5, "log_hazard_ratio"])
    assert cox.loc[5, "p_beta"] == 1


def test_plans_that_share_a_pass_get_what_they_would_alone():
    first = problem_of(random_cohort(0, p=200, effect=1), cpg_test="cox")
    problems = [
        replace(first, subjects=first.subjects.at_horizon(900)),
        replace(first, subjects=first.subjects.with_covariates(first.scores(np.arange(3, 9)).T)),
        first,
    ]
    together = run_searches(list(map(plan_search, problems, [None] * 3, ["rows", "tests", "none"])))
    alone = list(map(fits_of, problems))
    for shared, own in zip(together, alone, strict=True):
        np.testing.assert_array_equal(shared.scan.best, own.scan.best)
        assert shared.scan.limits == own.scan.limits
    for name, values in alone[1].tests().items():
        np.testing.assert_allclose(together[1].tests()[name], values, rtol=1e-5)
    assert not together[2].scan.kept


def test_ranges_add_up_to_the_whole_scan():
    problem = problem_of(random_cohort(0, p=200), cpg_test="cox")
    plan, whole = plan_search(problem).plan, fits_of(problem).scan
    job = ScanJob((plan,), problem.subjects.exposure, problem.method, problem.rows)
    scan = Scan.empty(plan, 200)
    for start, stop in ((130, 200), (0, 7), (7, 130)):
        (part,) = scan_range(
            job,
            problem.mediators,
            problem.tie_rank[start:stop],
            problem.excluded[start:stop],
            start,
        )
        scan.absorb(part, start)
    np.testing.assert_equal(vars(scan), vars(whole))


def test_case_control_weights_get_benjamini_hochbergs_rates():
    rng = np.random.default_rng(0)
    exposure, cpgs = rng.integers(2, size=300), rng.normal(size=(300, 50))
    cpgs[:, 0] += exposure
    case = cpgs[:, 0] + rng.normal(size=300) > 0.5
    found = stabilized_one_step(cpgs, case, None, exposure, prevalence=0.05, orderings=1)
    for larger, rate in (
        (found.cpgs["p_joint"], "fdr"),
        (found.cpgs[["p_zeta_conditional", "p_beta_conditional"]].max(axis=1), "fdr_conditional"),
    ):
        expected = multipletests(larger, method="fdr_bh")[1]
        np.testing.assert_allclose(found.cpgs[rate], expected, rtol=1e-5)
