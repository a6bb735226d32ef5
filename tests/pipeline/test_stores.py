"""Which store a study gets from the cache, and what `check` finds without one."""

import hashlib
import shutil

import numpy as np
import pandas as pd
import pytest

from omicsmed import InputError
from omicsmed.io.store.reader import Store
from omicsmed.pipeline import stores
from omicsmed.pipeline.check import check_study
from omicsmed.pipeline.inputs import fetch
from omicsmed.schemas.study import Study
from tests.io.matrices import stored

RNG = np.random.default_rng(7)
SAMPLES = [f"Pat{at}x" for at in range(80)]
CPGS = [f"cg{at:08}" for at in range(12)]
BETAS = pd.DataFrame(RNG.uniform(0.1, 0.9, (12, 80)).round(3), CPGS, SAMPLES)
CLINICAL = pd.DataFrame(
    {"OS.time": RNG.integers(30, 3000, 80), "OS": [1, 1, 0, 1] * 20, "smoker": [0, 1] * 40}, SAMPLES
)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def study(*frames, clinical=CLINICAL, name="matrix", **settings):
        names = [f"{name}{at}.csv" for at in range(len(frames))]
        for frame, file in zip(frames, names, strict=True):
            frame.to_csv(file)
        clinical.to_csv("clinical.csv", index_label="sample")
        files = {"methylation": names, "clinical": "clinical.csv", "cache_dir": "cache"}
        return Study.checked({**files, "exposure": "smoker", **settings})

    return study


def store_of(study):
    return stores.ingest(study, fetch(study))


def test_a_cached_store_serves_a_copy_without_naming_the_first_file(study):
    frame = (BETAS * 1.12).assign(Gene="A")
    first, second = (store_of(study(frame, name=name)) for name in ("secret", "mine"))
    assert first == second
    assert "outside 0 to 1" in stored(second)[2]
    assert "secret" not in stored(second)[2]


def test_the_assay_and_the_clinical_ids_decide_the_store(study):
    square = pd.DataFrame(RNG.normal(0, 3, (80, 80)), [f"M{at}" for at in range(80)], SAMPLES)
    as_m_values, as_given, turned = (
        stored(store_of(study(square, **settings)))[0]
        for settings in (
            {},
            {"assay": "other"},
            {"assay": "other", "clinical": CLINICAL.set_axis(square.index)},
        )
    )
    np.testing.assert_allclose(as_m_values, 1 / (1 + np.exp2(-square)), rtol=1e-5)
    pd.testing.assert_frame_equal(as_given, square.astype(np.float32))
    pd.testing.assert_frame_equal(turned, as_given.T)


def test_a_store_that_an_earlier_release_cached_is_not_reused(study, tmp_path):
    shutil.copy(store_of(study(BETAS[:3])), "other.h5ad")
    wanted = study(BETAS)
    (old := tmp_path / "cache/stores/v1").mkdir()
    sha256 = hashlib.sha256((tmp_path / "matrix0.csv").read_bytes()).hexdigest()
    shutil.copy("other.h5ad", old / f"{sha256}.h5ad")
    assert len(stored(store_of(wanted))[0]) == 12


@pytest.mark.parametrize(
    ("made", "asked"), [("expression", "methylation"), ("methylation", "other")]
)
def test_a_store_is_not_taken_for_another_assay(study, made, asked):
    store = store_of(study(np.log2(BETAS / (1 - BETAS)), assay=made))
    with Store(store) as opened:
        assert opened.assay == made
    assert store_of(study(methylation=str(store), assay=made)) == store
    with pytest.raises(InputError, match=f"was ingested as {made}"):
        store_of(study(methylation=str(store), assay=asked))


def test_epic_v2_joins_v1_on_bare_ids_with_its_replicates_averaged(study):
    v2 = BETAS.iloc[:0:-1, 40:]
    v2 = pd.concat(
        [(v2 + 0.05).add_suffix("_TC21", axis=0), (v2 - 0.05).add_suffix("_BC22", axis=0)]
    )
    both = study(BETAS.iloc[:, :40].add_prefix("meth.", axis=0), v2)
    pd.testing.assert_frame_equal(stored(store_of(both))[0], BETAS[1:].astype(np.float32))
    assert check_study(both).n_cpgs == 11


def test_check_counts_what_the_filters_leave(study, tmp_path):
    (tmp_path / "list").write_text("cg00000004\n")
    frame = BETAS.rename({CPGS[0]: "rs1001", CPGS[1]: "ctl_1", CPGS[2]: CPGS[3]})
    found = check_study(study(frame, exclude="list", drop_non_cpg=True))
    assert (found.n_cpgs, list(found.dropped_cpgs.values())) == (8, [1, 1])


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (BETAS, {"cpgs": "cg99"}, "no CpG 'cg99'"),
        (BETAS, {"drop_sex_chromosomes": True}, "needs the CpGs' chromosomes"),
        (
            BETAS.rename(index=lambda cpg: f"rs1{cpg[2:]}"),
            {"drop_non_cpg": True},
            "all are excluded",
        ),
        (pd.concat([BETAS, BETAS]), {}, "repeats the CpG id"),
        (BETAS.iloc[:, :1], {}, "one sample"),
    ],
)
def test_check_refuses_what_a_run_would(study, frame, settings, message):
    with pytest.raises(InputError, match=message):
        check_study(study(frame, **settings))
