"""The published JSON Schemas: current, and in agreement with what the program reads and writes."""

import json
import runpy
import tomllib
from pathlib import Path

import pytest
from cohorts import write_study
from jsonschema import Draft202012Validator

from omicsmed import InputError
from omicsmed.pipeline.run import run_study
from omicsmed.pipeline.study_file import load_study
from omicsmed.schemas.clinical import ClinicalRecord

ROOT = Path(__file__).parents[1]
EXAMPLES = [*ROOT.glob("flows/studies/*.toml"), *ROOT.glob("omicsmed/pipeline/studies/*.toml")]
REQUIRED = 'methylation = "m.tsv"\nexposure = "smoking"\n'


def faults(name, document):
    schema = json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return [error.message for error in Draft202012Validator(schema).iter_errors(document)]


def test_the_files_are_current():
    expected = runpy.run_path(str(ROOT / "schemas/generate.py"))["files"]()
    found = {path: path.read_text() for path in [*expected, *ROOT.glob("schemas/*.json")]}
    assert found == expected, "Run: .venv/bin/python schemas/generate.py"


@pytest.mark.parametrize("path", sorted(EXAMPLES), ids=lambda path: path.name)
def test_example_studies_are_valid(path):
    load_study(path)
    assert faults("study", tomllib.loads(path.read_text())) == []


@pytest.mark.parametrize(
    "lines",
    [
        'covariate = "age"',
        'covariates = ["age", "sex"]\ncategorical = "sex"',
        "train-size = 0.5",
        "train_size = [0.5, 100]",
        "train-sizes = [100]",
        'cpg = "cg1"',
        'drop-sex-chromosomes = true\nid-column = "id"\nmax-missing = 0',
        'samples = "Tumor"\nendpoint = "pfi"',
        'exposed = true\nunexposed = [false, 0, "no"]',
        'out = "results"\ncache-dir = "cache"\ndask-scheduler = "tcp://127.0.0.1:8786"',
    ],
)
def test_what_the_loader_accepts_is_valid(tmp_path, lines):
    (tmp_path / "study.toml").write_text(REQUIRED + lines)
    load_study(tmp_path / "study.toml")
    assert faults("study", tomllib.loads(REQUIRED + lines)) == []


@pytest.mark.parametrize(
    "text",
    [
        'methylation = "m.tsv"',
        'methylation = []\nexposure = "smoking"',
        REQUIRED + "ordering = 5",
        REQUIRED + "orderings = 0",
        REQUIRED + "max-missing = 1",
        REQUIRED + "train-size = []",
        REQUIRED + 'samples = "tumours"',
        REQUIRED + 'covariate = "age"\ncovariates = ["sex"]',
    ],
)
def test_what_the_loader_refuses_is_invalid(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError):
        load_study(tmp_path / "study.toml")
    assert faults("study", tomllib.loads(text))


def test_a_clinical_record():
    record = ClinicalRecord(sample="a", time=3.0, event=True, exposure=False, covariates={"n": 1.0})
    document = record.model_dump(mode="json")
    assert faults("clinical-record", document) == []
    assert faults("clinical-record", document | {"time": 0})


def test_a_real_result(tmp_path):
    run_study(load_study(write_study(tmp_path), {"cpgs": ["cg00000001"]}))
    document = json.loads((tmp_path / "study-results/result.json").read_text())
    assert faults("result", document) == []
    del document["p_value"]
    assert faults("result", document)
