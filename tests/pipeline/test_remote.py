import pandas as pd
import pytest
from running import headline, invoke, read_result, run
from xena_server import XenaServer

MATRIX, CLINICAL = (
    "TCGA.LUNG.sampleMap/HumanMethylation450",
    "TCGA.LUNG.sampleMap/LUNG_clinicalMatrix",
)


@pytest.fixture
def hub(study, monkeypatch):
    with XenaServer() as server:
        monkeypatch.setenv("OMICSMED_XENA_URL", server.template)
        server.add("tcga", MATRIX, study.with_name("betas.tsv").read_bytes())
        server.add("tcga", CLINICAL, study.with_name("clinical.tsv").read_bytes(), gzipped=False)
        clinical = server.url("tcga", CLINICAL) + "?token=secret"
        text = study.read_text().replace("betas.tsv", MATRIX).replace("clinical.tsv", clinical)
        study.write_text(text)
        yield server


def test_a_study_of_ids_and_urls_is_fetched_once_and_then_runs_offline(hub, study, reference):
    out = study.with_name("out")
    assert "omicsmed fetch" in invoke("run", study, "--offline", status=2).stderr
    assert len(invoke("fetch", study).stdout.splitlines()) == 3
    hits = hub.hits
    assert headline(run(study, "--offline", out=out)) == headline(read_result(reference[0]))
    assert hub.hits == hits
    assert "secret" not in (out / "result.json").read_text() + (out / "report.html").read_text()


def test_check_downloads_only_the_head_of_a_matrix(hub, study):
    assert "220 samples" in invoke("check", study).stdout
    assert "not in the cache" in invoke("fetch", MATRIX, "--offline", status=2).stderr


def test_check_sees_every_sample_of_a_remote_matrix_with_a_sample_a_line(hub, study):
    turned = pd.read_csv(study.with_name("betas.tsv"), sep="\t", index_col=0).T
    hub.add("tcga", MATRIX, turned.to_csv().encode())
    assert "220 samples" in invoke("check", study).stdout


def test_fetch_refuses_what_is_no_dataset():
    assert "xena:HUB/ID" in invoke("fetch", "lung", status=2).stderr
