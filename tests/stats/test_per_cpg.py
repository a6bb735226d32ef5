import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from cohorts import random_cohort
from statsmodels.stats.multitest import multipletests

from omicsmed import stabilized_one_step
from omicsmed.stats.multiple import NullShares, composite_fdr, null_shares


def test_paths_and_tests_match_statsmodels():
    cohort = random_cohort(0, effect=1)
    table = stabilized_one_step(*cohort, orderings=1).cpgs
    y_star = oracle.response(cohort.time, cohort.event)[1]
    design = sm.add_constant(np.column_stack([cohort.covariates, cohort.exposure]))
    assert len(table) == 40
    for row in table.itertuples():
        raw = cohort.mediators[:, row.cpg]
        scores = oracle.normal_scores(raw)
        first, second = sm.OLS(scores, design).fit(), sm.OLS(y_star, np.c_[design, scores]).fit()
        zeta, beta = ((fit.params[-1], fit.bse[-1], fit.pvalues[-1]) for fit in (first, second))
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
