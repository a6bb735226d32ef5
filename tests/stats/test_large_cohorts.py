"""The shortcuts above 2,000 samples, against the exact computation."""

import numpy as np
import pytest
from cohorts import random_cohort

import omicsmed
from omicsmed.stats import influence


def ordinary():
    return random_cohort(0, 3000, 30)


def mediated():
    return random_cohort(1, 3000, 30, effect=1.0)


def nearly_separated():
    return random_cohort(2, 2500, 10, effect=3.0)


def with_a_rare_covariate():
    cohort = random_cohort(3, 2500, 30)
    rare = np.arange(2500) < 4
    return cohort._replace(covariates=np.column_stack([cohort.covariates, rare]))


@pytest.mark.parametrize("function", ["nonparametric", "linear"])
@pytest.mark.parametrize("cohort", [ordinary, mediated, nearly_separated, with_a_rare_covariate])
def test_every_estimate_is_within_a_hundredth_of_its_error(cohort, function, monkeypatch):
    def orderings():
        settings = {"orderings": 10, "influence": function, "robustness": False}
        return omicsmed.stabilized_one_step(*cohort(), **settings).orderings

    quick = orderings()
    monkeypatch.setattr(influence, "EXACT_UP_TO", 10**6)
    exact = orderings()
    assert 0 < np.max(np.abs(quick["estimate"] - exact["estimate"]) / exact["se"]) < 0.01
    np.testing.assert_allclose(quick["se"], exact["se"], rtol=0.01)
