"""The flows, under Prefect's test harness."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from cohorts import write_study
from flows.services import until
from markdown_it import MarkdownIt
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter
from prefect.testing.utilities import prefect_test_harness
from xena_server import XenaServer

from omicsmed import InputError
from omicsmed.flows import _tasks, batch_flow, study_flow
from omicsmed.flows._artifacts import plain
from omicsmed.io.hub import transfer as hub_transfer
from omicsmed.pipeline import inputs, publish
from omicsmed.pipeline.run import run_study
from omicsmed.pipeline.study_file import load_study

STEPS = ["fetch", "validate", "ingest", "analyse", "report", "publish"]


@pytest.fixture(scope="module")
def client():
    with (
        prefect_test_harness(server_startup_timeout=300),
        get_client(sync_client=True) as client,
    ):
        yield client


@pytest.fixture
def study(client, tmp_path, cache, monkeypatch):
    for step in STEPS:
        monkeypatch.setattr(getattr(_tasks, step), "retry_delay_seconds", 0)
    return write_study(tmp_path / "studies")


def tries(client, state, count):
    """How often each task of a run was tried, in order, once the server has `count` of them."""
    of_run = FlowRunFilter(id={"any_": [state.state_details.flow_run_id]})

    def finished():
        runs = [run for run in client.read_task_runs(flow_run_filter=of_run) if run.end_time]
        return len(runs) >= count and sorted(runs, key=lambda run: run.start_time)

    return [(run.name.partition("-")[0], run.run_count) for run in until(finished)]


def artifacts(client, state):
    of_run = ArtifactFilter(flow_run_id={"any_": [state.state_details.flow_run_id]})
    return {one.type: one.data for one in client.read_artifacts(artifact_filter=of_run)}


def shown(markdown):
    """The text that a reader sees, and the kinds of inline markup in it."""
    blocks = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(markdown)
    inline = [token for block in blocks for token in block.children or []]
    return "".join(token.content for token in inline), {token.type for token in inline}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_study_runs_as_six_tasks_and_again_only_when_it_changes(client, study, tmp_path):
    state = study_flow(str(study), return_state=True)
    first, latest = Path(state.result()), study.parent / "study-results/latest"
    assert (state.name, latest.resolve()) == ("Completed", first)
    assert tries(client, state, 6) == [(step, 1) for step in STEPS]
    run_study(load_study(study, {"out": tmp_path / "plain"}))
    assert sorted(path.name for path in first.iterdir()) == sorted(publish.OUTPUTS)
    for name in ("result.json", "selected_cpgs.tsv", "orderings.tsv"):
        assert (first / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()

    (study.parent / "betas.tsv").touch()
    state = study_flow(str(study), threads=1, return_state=True)
    assert (state.name, state.result()) == ("Unchanged", str(first))
    assert "unchanged" in state.message
    assert tries(client, state, 1) == [("fetch", 1)]

    edit(study, "orderings = 10", "orderings = 11")
    second = Path(study_flow(str(study)))
    assert latest.resolve() == second != first
    assert (first / "result.json").exists()


def test_artifacts_show_the_result_as_text_and_no_patient(client, study):
    title, gene = "<img src=x> *a* [b](c) `d`", "**G**|<i>"
    study.write_text(study.read_text() + f'name = "{title}"\n')
    edit(study.parent / "probeMap", "GENE0", gene)
    edit(study.parent / "clinical.tsv", "\tnever\t", "\tNA\t")
    state = study_flow(str(study), return_state=True)
    assert "TCGA-ZZ" in Path(state.result(), "attrition.tsv").read_text()
    result = json.loads(Path(state.result(), "result.json").read_text())

    found = artifacts(client, state)
    assert "TCGA-ZZ" not in json.dumps(found)
    text, markup = shown(found["markdown"])
    assert markup == {"text", "strong_open", "strong_close"}
    for expected in (title, result["conclusion"], f"{result['estimate']:.3f}", "219 samples"):
        assert expected in text
    rows = json.loads(found["table"])
    assert [row["CpG"] for row in rows] == [top["cpg"] for top in result["top_cpgs"]]
    assert shown(rows[0]["gene"]) == (gene, {"text"})


@pytest.mark.parametrize(
    "text",
    [
        "a_b_c _d_",
        "# x",
        "- x",
        "1. x",
        "> x",
        "~~x~~",
        "&amp; \\*",
        "![x](y)",
        "``` www.x.example",
    ],
)
def test_markdown_is_shown_as_written(text):
    seen, markup = shown(plain(text))
    assert seen == text
    assert markup == ({"code_inline"} if "www." in text else {"text"})


def test_bad_input_is_not_retried_and_costs_no_ingest(client, study, cache):
    edit(study, '"smoking"', '"smokng"')
    state = study_flow(str(study), return_state=True)
    with pytest.raises(InputError, match="Did you mean 'smoking'"):
        state.result()
    assert tries(client, state, 2) == [("fetch", 1), ("validate", 1)]
    assert not (cache / "stores").exists()
    assert not list(study.parent.glob("study-results/[!.]*"))


@pytest.mark.parametrize(
    ("fault", "count"),
    [(OSError(errno.EIO, "disk"), 3), (OSError(errno.EACCES, "no"), 1), (KeyError("bug"), 1)],
)
def test_only_faults_that_may_pass_are_retried(client, study, monkeypatch, fault, count):
    def fail(_):
        raise fault

    monkeypatch.setattr(inputs, "sha256_of", fail)
    state = study_flow(str(study), return_state=True)
    assert state.is_failed()
    assert tries(client, state, 1) == [("fetch", count)]


def test_a_disk_fault_while_publishing_is_outlasted(client, study, monkeypatch):
    faults = [OSError(errno.ESTALE, "stale file handle")]

    def flush(_):
        if faults:
            raise faults.pop()

    monkeypatch.setattr(publish, "flush_to_disk", flush)
    state = study_flow(str(study), return_state=True)
    assert tries(client, state, 6)[-1] == ("publish", 2)
    assert list(study.parent.glob("study-results/2*")) == [Path(state.result())]


def test_a_hub_that_is_down_then_up_then_changed(client, study, monkeypatch):
    dataset, table = "survival/LUNG_survival.txt", (study.parent / "clinical.tsv").read_bytes()
    edit(study, "clinical.tsv", dataset)
    monkeypatch.setattr(hub_transfer, "WAITS", ())
    with XenaServer() as hub:
        monkeypatch.setenv("OMICSMED_XENA_URL", hub.template)
        served = hub.add("tcga", dataset, table, faults=[503] * 4)
        with pytest.raises(ConnectionError, match="503"):
            study_flow(str(study))
        first = study_flow(str(study), return_state=True)
        assert (first.name, tries(client, first, 6)[0]) == ("Completed", ("fetch", 2))

        served.faults = [503] * 3
        stale = study_flow(str(study), return_state=True)
        assert (stale.name, stale.result()) == ("Unrefreshed", first.result())
        assert "may be out of date" in stale.message

        hub.add("tcga", dataset, table.replace(b"\tnever\t", b"\tcurrent\t", 1))
        changed = Path(study_flow(str(study)), "result.json")
    assert json.loads(changed.read_text())["n_exposed"] == 89


def test_a_batch_goes_on_past_failures_and_names_them(client, study):
    folder, text = study.parent, study.read_text()
    (folder / "a*1*.toml").write_text("not toml")
    (folder / "twice.tsv").write_text((folder / "betas.tsv").read_text().replace("0001-", "0000-"))
    (folder / "b.toml").write_text(text.replace("betas.tsv", "twice.tsv"))
    (folder / "thief.toml").write_text(text + 'out = "study-results"\nseed = 1\n')
    with pytest.raises(InputError, match="TCGA-ZZ-0000"):
        study_flow(str(folder / "b.toml"))

    state = batch_flow(str(folder), return_state=True)
    assert state.is_failed()
    assert state.message == "3 of 4 studies failed: a*1*.toml, b.toml, thief.toml."
    table = artifacts(client, state)["table"]
    assert "TCGA-ZZ" not in table
    assert [
        (shown(row["study"])[0], row["status"], row["samples"]) for row in json.loads(table)
    ] == [
        ("a*1*.toml", "Failed", ""),
        ("b.toml", "Failed", ""),
        ("study.toml", "Completed", "220"),
        ("thief.toml", "Failed", ""),
    ]
    latest = (folder / "study-results/latest").resolve()
    assert json.loads((latest / "result.json").read_text())["settings"]["seed"] == 0

    for name in ("a*1*.toml", "b.toml", "thief.toml"):
        (folder / name).unlink()
    assert batch_flow(str(folder)) == {"study.toml": str(latest)}
    with pytest.raises(InputError, match="There is no folder"):
        batch_flow(str(folder / "absent"))


def test_telemetry_is_off_before_prefect_is_imported():
    probe = (
        "import omicsmed.cli, sys; assert 'prefect' not in sys.modules\n"
        "import omicsmed.flows, os; from prefect.settings import get_current_settings\n"
        "print(get_current_settings().server.analytics_enabled, os.environ['DO_NOT_TRACK'])"
    )
    # Prefect sends nothing where CI is set, whatever this test finds.
    env = os.environ | {
        "PREFECT_SERVER_ANALYTICS_ENABLED": "true",
        "DO_NOT_TRACK": "",
        "CI": "true",
    }
    assert subprocess.check_output([sys.executable, "-c", probe], env=env, text=True) == "False 1\n"
