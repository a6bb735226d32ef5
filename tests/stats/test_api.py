import anndata
import numpy as np
import pandas as pd
import pytest
from cohorts import random_cohort
from scipy import sparse, stats

import omicsmed
from omicsmed import InputError
from omicsmed._machine import cgroup_quota

COHORT = random_cohort(0, effect=0.8)


def changed(name, at, value):
    values = getattr(COHORT, name).copy()
    values[at] = value
    return {name: values}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mediators": COHORT.mediators.T}, "Transpose"),
        ({"mediators": sparse.csr_array(COHORT.mediators)}, "dense"),
        ({"mediators": np.full((120, 2), "x")}, "must be numbers"),
        ({"mediators": np.ones((120, 3))}, "3 are constant"),
        ({"mediators": COHORT.exposure[:, None]}, "no CpG varies"),
        (changed("mediators", (3, 3), np.inf), "infinite"),
        (changed("time", 7, 0), "row 7"),
        (changed("event", 7, 2), "0 or 1, but holds 0, 1, 2"),
        (changed("covariates", (9, 1), np.nan), "covariate 1 is missing or infinite in row 9"),
        ({"exposure": COHORT.exposure[1:]}, "120, as in time"),
        ({"covariates": np.ones(120)}, "intercept"),
        ({"covariates": 1 - COHORT.exposure}, "the exposure is determined by covariate 0"),
        ({"orderings": [np.zeros(120, int)]}, "0 to 119 once"),
        ({"orderings": [np.argsort(COHORT.exposure)], "train_size": 60}, "one exposure group"),
        ({"orderings": 0}, "orderings"),
        ({"threads": 0}, "threads"),
        (
            {"time": pd.Series(COHORT.time), "event": pd.Series(COHORT.event)[::-1]},
            "different orders",
        ),
        (
            {
                "time": pd.Series(COHORT.time, [f"s{i}" for i in range(120)]),
                "event": pd.Series(COHORT.event, [f"s{i + 1}" for i in range(120)]),
            },
            "different orders",
        ),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        omicsmed.stabilized_one_step(**{**COHORT._asdict(), "orderings": 2, **arguments})


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        np.ma.masked_invalid,
        lambda values: values.astype(np.float32),
        lambda values: pd.DataFrame(values).astype("Float64"),
    ],
)
def test_any_form_of_matrix_gives_the_same_result(form):
    expected = omicsmed.stabilized_one_step(*COHORT, orderings=2)
    result = omicsmed.stabilized_one_step(
        form(COHORT.mediators), *COHORT[1:], orderings=np.int64(2)
    )
    pd.testing.assert_frame_equal(result.orderings, expected.orderings)


def test_row_numbers_are_not_taken_for_labels():
    filtered, fresh = pd.Series(COHORT.time, range(0, 240, 2)), pd.Series(COHORT.event)
    found = omicsmed.one_step(COHORT.mediators, filtered, fresh, *COHORT[3:], cpg=0)
    assert found == omicsmed.one_step(*COHORT, cpg=0)


def test_bonferroni_is_the_leaders_one_step_at_a_divided_level():
    stabilized = omicsmed.stabilized_one_step(*COHORT, orderings=1)
    leader = stabilized.cpgs.loc[stabilized.cpgs["effect"].abs().idxmax(), "cpg"]
    single, corrected = (
        omicsmed.one_step(*COHORT, cpg=leader),
        omicsmed.bonferroni_one_step(*COHORT),
    )
    assert corrected == stabilized.bonferroni
    assert (corrected.cpg, corrected.estimate) == (leader, single.estimate)
    assert corrected.p_value == pytest.approx(40 * single.p_value)
    assert corrected.upper == pytest.approx(single.estimate + stats.norm.isf(0.05 / 40) * single.se)


def test_mediate_sorts_samples_drops_gaps_and_takes_backed_views(tmp_path):
    obs = pd.DataFrame(
        {"t": COHORT.time, "e": COHORT.event, "a": COHORT.exposure, "age": COHORT.covariates[:, 0]},
        index=[f"s{i:03d}" for i in range(120)],
    )
    obs.loc["s119", "age"] = np.nan
    anndata.AnnData(COHORT.mediators[::-1], obs=obs[::-1]).write_h5ad(tmp_path / "a.h5ad")
    kept = slice(10, 119)
    arrays = [values[kept] for values in COHORT]
    expected = omicsmed.stabilized_one_step(*arrays[:4], arrays[4][:, 0], orderings=3, seed=2)
    for backed in (None, "r"):
        adata = anndata.read_h5ad(tmp_path / "a.h5ad", backed=backed)
        columns = {"time": "t", "event": "e", "exposure": "a", "covariates": ["age"]}
        for view in (adata[:110], adata[:110, :39]):
            result = omicsmed.mediate(view, **columns, orderings=3, seed=2)
            pd.testing.assert_frame_equal(result.orderings, expected.orderings)
            assert result.n_cpgs == view.n_vars
        assert any("left out (no age): 1" in warning for warning in result.warnings)
        assert any("is the event" in note for note in result.notes)
    adata.file.close()


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "max 100000"}, np.inf),
        ({"cpu.max": "150000 100000"}, 1.5),
        ({"job/cpu.max": "200000 100000", "job/step/cpu.max": "400000 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_container_quotas(tmp_path, files, expected):
    for name, text in {**files, "membership": "0::/job/step"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_quota(tmp_path, tmp_path / "membership") == expected
