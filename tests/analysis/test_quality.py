"""Failed arrays, copies and zeros, and the sound matrices that resemble them."""

import numpy as np
import pandas as pd
import pytest

from omicsmed._messages import public, shown
from omicsmed.analysis.quality import CONSTANT, TOO_MANY_MISSING, review, unusable_samples
from omicsmed.io.matrix.memory import MemoryMatrix


@pytest.fixture
def rng():
    return np.random.default_rng(6)


def make_betas(rng, n_cpgs=300):
    return 1 / (1 + np.exp(-rng.normal(rng.normal(0, 2, n_cpgs), 0.6, (120, n_cpgs))))


def judge(values, limit=0.2, assay="methylation", cpgs=None):
    """Return the samples left out with their reasons, and the warnings."""
    ids = [f"S{at:03}" for at in range(len(values))]
    cpgs = [f"cg{at:08}" for at in range(values.shape[1])] if cpgs is None else cpgs
    matrix = MemoryMatrix(values, ids, cpgs, assay)
    unusable = unusable_samples(matrix, limit)
    rows = np.flatnonzero([one not in unusable for one in ids])
    warnings = review(matrix, rows, unusable).warnings
    assert "S0" not in public(" ".join(warnings))
    return {one: why for one, (why, _) in unusable.items()}, shown(" ".join(warnings))


@pytest.mark.parametrize("n_cpgs", [24, 5000])
def test_failed_arrays_are_left_out_and_named(rng, n_cpgs):
    betas = make_betas(rng, n_cpgs)
    betas[1] = betas[2, ::3] = betas[3, ::8] = np.nan
    betas[4] = 0
    left_out, warnings = judge(betas)
    assert left_out == {"S001": TOO_MANY_MISSING, "S002": TOO_MANY_MISSING, "S004": CONSTANT}
    assert "2 (S001, S002)" in warnings
    assert "1 (S004)" in warnings
    left_out, warnings = judge(betas, limit=1)
    assert list(left_out) == ["S001", "S004"]
    assert "lack over a fifth of the CpGs that most samples have: 1 (S002)" in warnings


def test_cpgs_that_everyone_lacks_count_against_no_one(rng):
    betas = make_betas(rng)
    betas[:, ::3] = np.nan
    assert judge(betas) == ({}, "")


def test_a_smaller_platform_is_no_failure_but_many_failures_are(rng):
    betas = make_betas(rng)
    failing = betas.copy()
    betas[:40, 30:] = np.nan
    left_out, warnings = judge(betas)
    assert not left_out
    assert "another platform" in warnings
    failing[:40][rng.random((40, 300)) < 0.5] = np.nan
    assert len(judge(failing)[0]) == 40


def test_a_few_cpgs_do_not_show_a_failure(rng):
    betas = make_betas(rng, 3)
    betas[:9, 0], betas[9] = np.nan, 0.5
    assert judge(betas) == ({}, "")


def test_calls_may_be_constant_and_alike(rng):
    assert judge(rng.random((120, 20)) < 0.05, assay="other") == ({}, "")


@pytest.mark.parametrize("n_cpgs", [12, 5000])
def test_copies_are_found_through_rounding(rng, n_cpgs):
    betas = make_betas(rng, n_cpgs)
    betas[100], betas[7] = betas[50].round(3), betas[0]
    assert ": 2 (S007 = S000, S100 = S050)" in judge(betas)[1]


def test_samples_of_tight_subtypes_are_no_copies(rng):
    subtypes = rng.choice([0.1, 0.9], (3, 50))[rng.integers(3, size=120)]
    assert judge(subtypes + rng.normal(0, 0.02, subtypes.shape)) == ({}, "")


@pytest.mark.parametrize("depth", [None, 30])
def test_zeros_for_missing_values(rng, depth):
    betas = make_betas(rng)
    betas = rng.binomial(depth, betas) / depth if depth else betas
    betas[rng.random(betas.shape) < 0.03] = 0
    assert "exactly 0" in judge(betas)[1]


@pytest.mark.parametrize("depth", [1, 2, 4, 10, 40])
def test_sequencing_has_true_zeros(rng, depth):
    levels = rng.beta(0.3, 0.3, 300).clip(0.005, 0.995)
    reads = 1 + rng.poisson(depth - 1, (120, 300))
    percent = 100 * rng.binomial(reads, levels) / reads
    assert np.mean(percent == 0) > 0.1
    assert judge(percent / 100) == ({}, "")


@pytest.mark.real_data
@pytest.mark.parametrize(
    "name",
    [
        *("LUSC_450K_ELMER", "LUAD_450K_EnMCB", "BRCA_450K_PureBeta", "GBMLGG_TCGAbiolinks"),
        *("GSE42861_450K_random500", "LUAD_miRNA_log2CPM", "LUAD_mRNA_PORPOISE"),
    ],
)
def test_real_matrices_get_no_warning(real_data, name):
    frame = pd.read_csv(real_data / f"{name}.tsv.gz", sep="\t", index_col=0)
    assay = "expression" if "RNA" in name else "methylation"
    assert judge(frame.to_numpy().T, assay=assay, cpgs=frame.index) == ({}, "")
