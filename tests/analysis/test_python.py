"""`run`, `load`, `read` and `mediate`, and what a result can do."""

import csv
import doctest
import inspect
import json
import logging
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cohorts import write_study
from running import contents, edit_tsv, invoke

import omicsmed
from omicsmed import AnalysisWarning, InputError
from omicsmed.schemas.study import Study

COLUMNS = {"time": "OS.time", "event": "OS", "exposure": "smoking", "exposed": "current"}
FRAMES = ("cpgs", "genes", "selected", "orderings", "train_sizes", "frequencies", "factors")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("python")
    write_study(folder)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return omicsmed.run(folder / "study.toml", out=folder / "results", factors=1)


@pytest.fixture
def adata(folder):
    tables = {"clinical": folder / "clinical.tsv", "annotation": folder / "probeMap"}
    return omicsmed.read(folder / "betas.tsv", **tables)


def test_a_loaded_result_is_the_one_that_was_run(result, folder, tmp_path):
    again = omicsmed.load(folder / "results/result.json")
    assert repr(again) == repr(result)
    assert again.record == result.record
    for name in FRAMES:
        pd.testing.assert_frame_equal(
            getattr(again, name), getattr(result, name), rtol=1e-7, atol=0
        )
    page = again.report(tmp_path / "again.html")
    assert page.read_bytes() == (folder / "results/report.html").read_bytes()
    assert str(folder) not in page.read_text()


def test_a_result_shows_itself_plots_and_pickles(result):
    assert "cg00000000" in result._repr_html_()
    assert result.conclusion.partition(". ")[0] in result._repr_html_()
    assert "joint p" in result.plot("manhattan").axes[0].get_ylabel()
    with pytest.raises(InputError, match="qq"):
        result.plot("pie")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).cpgs, result.cpgs)


def test_a_results_settings_are_a_study_that_gives_it_again(result, folder):
    settings = json.loads((folder / "results/result.json").read_text())["settings"]
    assert omicsmed.run(**settings).p_value == result.p_value
    named = omicsmed.mediate(
        omicsmed.read(folder / "betas.tsv", clinical=folder / "clinical.tsv"),
        **COLUMNS,
        horizon=900,
        orderings=1,
    )
    assert Study.checked(named.record.settings | {"methylation": "m"}).horizon == 900


def test_errors_name_keywords_not_flags(result, folder, adata):
    with pytest.raises(InputError, match="`force=True`"):
        omicsmed.run(folder / "study.toml", out=folder / "results")
    with pytest.raises(InputError, match="`covariates`") as refusal:
        omicsmed.mediate(adata, **COLUMNS, covariates=["OS"])
    assert "--" not in str(refusal.value)


def test_a_folder_that_is_not_whole_is_refused(result, folder, tmp_path):
    with pytest.raises(InputError, match=r"no result\.json"):
        omicsmed.load(tmp_path)
    (tmp_path / "result.json").write_bytes((folder / "results/result.json").read_bytes())
    with pytest.raises(InputError, match=r"cpgs\.tsv\.gz is missing"):
        omicsmed.load(tmp_path)
    (tmp_path / "cpgs.tsv.gz").write_bytes((folder / "results/cpgs.tsv.gz").read_bytes()[:-200])
    with pytest.raises(InputError, match="not as omicsmed wrote it"):
        omicsmed.load(tmp_path)


def test_a_layer_of_m_values_is_analysed_as_its_betas(adata):
    options = {**COLUMNS, "orderings": 2, "transform": "z-score", "robustness": False}
    expected = omicsmed.mediate(adata, **options)
    adata.layers["M"] = np.log2(adata.X / (1 - adata.X))
    adata.X = np.zeros_like(adata.X)
    found = omicsmed.mediate(adata, layer="M", **options)
    assert found.record.scale == "M-value"
    pd.testing.assert_frame_equal(found.cpgs, expected.cpgs, rtol=1e-3, atol=1e-5)
    with pytest.raises(InputError, match="its layers are M"):
        omicsmed.mediate(adata, layer="m", **options)


def test_codes_for_missing_values_are_refused(adata):
    adata.X[3, 4] = -9
    with pytest.raises(InputError, match="-9"):
        omicsmed.mediate(adata, **COLUMNS)


def test_a_gene_that_var_repeats_counts_once(adata):
    adata.var["gene"] = ["AHRR;AHRR;AHRR"] * 2 + [""] * 148
    genes = omicsmed.mediate(adata, **COLUMNS, orderings=1, robustness=False).genes
    assert genes[["gene", "n_cpgs"]].to_numpy().tolist() == [["AHRR", 2]]


def test_warnings_point_at_the_caller_and_steps_are_logged(adata, caplog):
    with pytest.warns(AnalysisWarning, match="Only 100") as caught, caplog.at_level(logging.INFO):
        omicsmed.mediate(adata[:100], **COLUMNS, orderings=1, robustness=False)
    assert caught[0].filename == __file__
    assert ("omicsmed", logging.INFO, "Scanning 150 CpGs") in caplog.record_tuples


def test_what_is_handed_on_names_no_patient(tmp_path):
    study = write_study(tmp_path)
    secret = "Zyx-4711"

    def spoil(table):
        table.loc[0, "gender"], table.loc[1, "smoking"] = f"{secret} a", f"{secret} b"
        return table

    edit_tsv(tmp_path / "clinical.tsv", spoil)
    edit_tsv(tmp_path / "betas.tsv", lambda table: table.assign(**{"TCGA-ZZ-0007-01": None}))
    printed = invoke("run", study, "--out", tmp_path / "out", "--no-robustness").stdout
    assert secret in printed
    assert "TCGA-ZZ-0007-01" in printed
    assert "TCGA-ZZ-0007-01" in (tmp_path / "out/attrition.tsv").read_text()
    for name in ("result.json", "report.html"):
        text = (tmp_path / "out" / name).read_text()
        assert secret not in text
        assert "TCGA-ZZ" not in text


def test_importing_and_reading_leave_the_csv_limit_alone(folder):
    script = (
        "import csv, omicsmed; omicsmed.read('betas.tsv', clinical='clinical.tsv');"
        "print(csv.field_size_limit())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder)
    assert int(printed) == csv.field_size_limit() == 131072


@pytest.mark.parametrize("name", [name for name in omicsmed.__all__ if name.islower()])
def test_the_examples_of_the_public_functions(name, result, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text = inspect.getdoc(getattr(omicsmed, name))
    assert all(f"\n{heading}\n---" in text for heading in ("Returns", "References", "Examples"))
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted
    assert not failed


def test_a_saved_result_is_the_folder_that_run_writes(result, folder, tmp_path):
    saved = result.save(tmp_path / "saved")
    assert contents(saved) == contents(folder / "results")
    with pytest.raises(InputError, match="`force=True`"):
        result.save(saved)


def test_a_new_result_clears_the_files_that_only_the_earlier_one_had(result, adata, tmp_path):
    before = contents(result.save(tmp_path))
    assert {"factors.tsv", "figures/survival.tsv", "figures/factors.png"} <= before.keys()
    other = omicsmed.mediate(adata, outcome="age", exposure="smoking", exposed="current")
    assert contents(other.save(tmp_path, force=True)) == contents(other.save(tmp_path.parent / "b"))


def test_no_field_is_assigned_after_a_result_is_built(folder, monkeypatch):
    def refuse(model, name, value):
        raise AssertionError(f"{type(model).__name__}.{name} was assigned")

    monkeypatch.setattr("omicsmed.schemas.result._Model.__setattr__", refuse)
    found = omicsmed.run(folder / "study.toml", name="Named")
    assert (found.record.title, bool(found.robustness.verdict)) == ("Named", True)


def test_a_files_name_is_never_taken_for_a_columns(tmp_path):
    study = write_study(tmp_path, p=20)
    table = (tmp_path / "clinical.tsv").rename(tmp_path / "patients in trial.csv")
    found = omicsmed.run(study, clinical=table, time_scale="linear", orderings=2)
    assert found.record.cohort.column_names["time"] == "OS.time"
    page = found.report(tmp_path / "report.html").read_text()
    assert not re.search("OS.time in patients(?! in trial)", page)


def test_a_table_is_not_taken_for_an_anndata_nor_values_for_a_name(adata):
    with pytest.raises(InputError, match="takes an AnnData, and was given a DataFrame"):
        omicsmed.mediate(adata.to_df(), **COLUMNS)
    age, gender = adata.obs["age"], adata.obs["gender"]
    for given in (
        {"exposure": adata.obs["smoking"]},
        {"time": age.to_numpy()},
        {"covariates": gender},
        {"covariates": [age, "gender"]},
        {"event": age.tolist()},
    ):
        with pytest.raises(InputError, match=f"`{next(iter(given))}`") as refusal:
            omicsmed.mediate(adata, **COLUMNS | given)
        assert len(str(refusal.value)) < 200
        assert not re.search("MALE|never|current", str(refusal.value))
    names = pd.Series(["age", "gender"])
    assert Study.checked({"methylation": "m", **COLUMNS, "covariates": names}).covariates[1:] == [
        "gender"
    ]


def test_a_named_cpg_that_the_matrix_lacks_is_a_warning_unless_all_are(adata):
    quick = {**COLUMNS, "orderings": 1, "robustness": False}
    with pytest.warns(AnalysisWarning, match="no estimate: 'cg99'"):
        found = omicsmed.mediate(adata, **quick, cpgs="cg99,cg00000002")
    assert [one.cpg for one in found.record.named_cpgs] == ["cg00000002"]
    with pytest.raises(InputError, match="no CpG 'cg99'"):
        omicsmed.mediate(adata, **quick, cpgs=["cg99", "cg98"])


def test_factors_are_related_to_the_columns_that_are_not_in_use(adata):
    on_new_scanner = np.arange(adata.n_obs) % 3 == 0
    adata.X[on_new_scanner, 50:] **= 3
    scanner = np.where(on_new_scanner, "new", "old").astype(object)
    scanner[1], scanner[2:9] = "Zyx-4711", None
    adata.obs["scanner"] = scanner
    found = omicsmed.mediate(adata, **COLUMNS, orderings=1, robustness=False, factors=1)
    closest = max(found.record.factors.links, key=lambda link: abs(link.correlation))
    assert (closest.role, closest.variable.partition("[")[0]) == ("other", "scanner")
    assert abs(closest.correlation) > 0.9
    assert "Zyx" not in found.record.model_dump_json()
