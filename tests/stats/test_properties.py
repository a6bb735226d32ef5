import numpy as np
import pandas as pd
import pytest
from cohorts import random_cohort
from hypothesis import given, settings
from hypothesis import strategies as st

from omicsmed import stabilized_one_step

seeds = st.integers(0, 2**32 - 1)
influences = st.sampled_from(["nonparametric", "linear"])
quick = settings(max_examples=12)


def run(cohort, **options):
    return stabilized_one_step(*cohort, **{"orderings": 4, **options})


def assert_identical(first, second):
    for table in ("orderings", "selected", "cpgs"):
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(second, table), check_exact=True
        )


@quick
@given(seeds, influences, st.floats(1e-4, 1e4))
def test_the_unit_of_time_changes_nothing(seed, influence, unit):
    cohort = random_cohort(seed)
    rescaled = run(cohort._replace(time=cohort.time * unit), influence=influence)
    pd.testing.assert_frame_equal(rescaled.orderings, run(cohort, influence=influence).orderings)


@quick
@given(
    seeds, st.sampled_from([np.log, np.negative, lambda b: np.exp(60 * b), lambda b: 9 + b / 1e9])
)
def test_a_monotone_transform_of_a_cpg_changes_nothing(seed, transform):
    cohort = random_cohort(seed)
    changed = cohort.mediators.copy()
    changed[:, ::2] = transform(changed[:, ::2])
    transformed = run(cohort._replace(mediators=changed))
    pd.testing.assert_frame_equal(transformed.orderings, run(cohort).orderings)


@quick
@given(seeds)
def test_the_order_of_cpgs_changes_nothing(seed):
    cohort = random_cohort(seed, p=300)
    named = pd.DataFrame(cohort.mediators).add_prefix("cg")
    shuffled = named.sample(frac=1, axis=1, random_state=seed)
    assert_identical(
        run(cohort._replace(mediators=named)), run(cohort._replace(mediators=shuffled))
    )


@quick
@given(seeds, influences)
def test_the_scale_of_a_covariate_changes_nothing(seed, influence):
    cohort = random_cohort(seed)
    rescaled = run(cohort._replace(covariates=1e6 - 365 * cohort.covariates), influence=influence)
    pd.testing.assert_frame_equal(rescaled.orderings, run(cohort, influence=influence).orderings)


def test_the_thread_count_changes_nothing():
    cohort = random_cohort(0, p=5000)
    assert_identical(run(cohort, threads=1), run(cohort, threads=5))


def test_the_seed_chooses_the_orderings():
    cohort = random_cohort(0)
    assert_identical(run(cohort, seed=3), run(cohort, seed=3))
    assert not run(cohort, seed=3).orderings.equals(run(cohort, seed=4).orderings)


def test_the_lowest_index_wins_a_tie():
    cohort = random_cohort(0, p=3000, effect=2)
    cohort.mediators[:, 2999] = cohort.mediators[:, 0]
    cohort.mediators[:, 1500] = -cohort.mediators[:, 0]
    result = run(cohort, threads=3)
    assert result.selected["cpg"].tolist() == [0]
    assert result.bonferroni.cpg == 0


def test_one_pass_serves_every_train_size():
    cohort = random_cohort(0)
    together = run(cohort, train_size=[0.8, 60])
    assert together.train_sizes["train_size"].tolist() == [96, 60]
    for row, size in enumerate([0.8, 60]):
        alone = run(cohort, train_size=size).train_sizes.iloc[0]
        assert together.train_sizes.iloc[row].to_dict() == pytest.approx(alone.to_dict())
    assert together.upper == together.train_sizes["upper"][0]
