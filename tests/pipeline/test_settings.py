"""Settings that meet: flags over a study file, several lists, a store's own annotation."""

import anndata
import pandas as pd
from running import edit_tsv, invoke, read_tsv, run


def test_an_endpoint_flag_replaces_the_files_columns(study, tmp_path):
    def two_endpoints(table):
        progress = {"PFI": table.index % 2, "PFI.time": table["OS.time"]}
        return table.assign(**progress).rename(columns={"OS": "status", "OS.time": "futime"})

    edit_tsv(study.with_name("clinical.tsv"), two_endpoints)
    study.write_text(study.read_text() + 'time = "futime"\nevent = "status"\n')
    named = run(study, out=tmp_path / "named")
    assert (named["n_events"], named["settings"]["endpoint"]) == (158, None)
    assert "110 events" in invoke("check", study, "--endpoint", "PFI").stdout


def test_every_list_to_exclude_counts_and_an_early_horizon_is_warned_of(study, tmp_path):
    flags = []
    for cpg in ("cg00000000", "cg00000005"):
        (tmp_path / cpg).write_text(cpg)
        flags += ["--exclude", tmp_path / cpg]
    clinical = read_tsv(study.with_name("clinical.tsv"))
    first_death = clinical["OS.time"][clinical["OS"] == 1].min()
    result = run(study, *flags, "--horizon", first_death + 1, out=tmp_path / "out")
    assert result["dropped_cpgs"]["in the list to exclude"] == 2
    assert any("Only 1 of the 158 events" in warning for warning in result["warnings"])


def test_a_stores_chromosome_23_is_x(study, tmp_path):
    betas = pd.read_csv(study.with_name("betas.tsv"), sep="\t", index_col=0).T
    var = pd.DataFrame({"chrom": [23] * 15 + [1] * 135}, betas.columns)
    anndata.AnnData(betas, var=var).write_h5ad(tmp_path / "a.h5ad")
    study.write_text(study.read_text().replace('annotation = "probeMap"', ""))
    flags = ["--methylation", tmp_path / "a.h5ad", "--drop-sex-chromosomes"]
    assert run(study, *flags, out=tmp_path / "out")["dropped_cpgs"]["on a sex chromosome"] == 15
