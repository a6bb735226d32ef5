"""What programs written against the release dc52e0b rely on. Its record never changes."""

import inspect
import json
from pathlib import Path

import anndata
import pandas as pd
import pytest
import typer
from cohorts import random_cohort, write_study
from running import read_tsv, run

import omicsmed
from omicsmed.cli import app
from omicsmed.schemas.study import Study

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "interface-dc52e0b.json").read_text())


def assert_takes(function, released):
    now = inspect.signature(function).parameters
    by_position = [name for name, one in released.items() if one["kind"] != "KEYWORD_ONLY"]
    assert list(now)[: len(by_position)] == by_position
    for name, one in now.items():
        if name not in released:
            assert one.default is not one.empty, name
    for name, one in released.items():
        assert now[name].kind.name == one["kind"], name
        if "default" in one:
            assert json.loads(json.dumps(now[name].default)) == one["default"], name


def test_names():
    assert set(RELEASED["names"]) <= set(omicsmed.__all__)
    assert all(callable(getattr(omicsmed, name)) for name in omicsmed.__all__)
    assert issubclass(omicsmed.InputError, ValueError)


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_parameters(name):
    assert_takes(getattr(omicsmed, name), RELEASED["functions"][name])


@pytest.mark.parametrize("name", RELEASED["flows"])
def test_flows(name):
    from omicsmed import flows

    assert_takes(getattr(flows, name).fn, RELEASED["flows"][name])


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_flags(name):
    options = typer.main.get_command(app).commands[name].params
    flags = {flag for option in options for flag in option.opts + option.secondary_opts}
    assert set(RELEASED["flags"][name]) <= flags


def test_study_keys_and_their_defaults():
    required = {"methylation": ["m"], "exposure": "e"}
    released = RELEASED["study"] | required
    assert Study.checked(released).model_dump() == Study.checked(required).model_dump()
    assert Study.checked(required).model_dump(include=set(released)) == released


def test_a_result_in_python():
    result = omicsmed.stabilized_one_step(*random_cohort(0), orderings=2)
    assert set(RELEASED["attributes"]["MediationResult"]) <= set(vars(result))
    assert list(vars(result.bonferroni)) == RELEASED["attributes"]["OneStepResult"]
    assert list(result.dropped_cpgs) == ["excluded", "missing", "constant"]
    for name, columns in RELEASED["frames"].items():
        assert list(getattr(result, name))[: len(columns)] == columns


def test_the_same_study_gives_the_released_columns_fields_and_figures(tmp_path):
    sizes = ["--train-size", 0.8, "--train-size", 0.5, "--orderings", 4, "--cpg", "cg00000001"]
    result = run(write_study(tmp_path, p=30), *sizes, out=tmp_path / "out")
    for path in RELEASED["result"]:
        value = result
        for key in path.split("."):
            value = (value[0] if isinstance(value, list) else value)[key]
    for name, columns in RELEASED["columns"].items():
        now, then = read_tsv(tmp_path / "out" / name), read_tsv(DATA / "result-format-1" / name)
        pd.testing.assert_frame_equal(now.iloc[:, : len(columns)], then, rtol=1e-6)


def test_a_result_of_format_1_opens_whole_and_reports(tmp_path):
    folder = DATA / "result-format-1"
    result, fields = omicsmed.load(folder), json.loads((folder / "result.json").read_text())
    assert result.record.model_dump(mode="json", exclude_unset=True) == fields
    for name, file in {"cpgs": "cpgs.tsv.gz", "selected": "selected_cpgs.tsv"}.items():
        then = read_tsv(folder / file)
        pd.testing.assert_frame_equal(getattr(result, name)[list(then)], then, check_dtype=False)
    pd.testing.assert_frame_equal(result.genes, read_tsv(folder / "genes.tsv"))
    assert len(result.orderings) == 8
    page = result.report(tmp_path / "again.html").read_text()
    assert "cg00000000" in page
    assert result.plot("manhattan").axes
    with pytest.raises(omicsmed.InputError, match="manhattan"):
        result.plot("survival")


def test_a_store_of_format_1_opens_whole():
    stored = anndata.read_h5ad(DATA / "store-format-1.h5ad")
    now = omicsmed.read(DATA / "store-format-1.h5ad")
    pd.testing.assert_frame_equal(now.to_df(), stored.to_df())
    pd.testing.assert_frame_equal(now.obs, stored.obs)
    pd.testing.assert_frame_equal(now.var, stored.var)
