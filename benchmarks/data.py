"""Synthetic cohorts of the paper's shape, in memory and as stores."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from omicsmed.io.matrix.ids import pack
from omicsmed.io.store.writer import new_store

COVARIATES = ["age", "male", "late_stage", "radiation"]


def clinical(n: int) -> pd.DataFrame:
    """27% exposed and 60% censored. No CpG mediates, which is the hard case for the screen."""
    rng = np.random.default_rng(0)
    death, lost = rng.exponential(2400, n), rng.exponential(1600, n)
    shares = {"smoker": 0.27, "male": 0.58, "late_stage": 0.18, "radiation": 0.12}
    columns = {
        "OS.time": np.ceil(np.minimum(death, lost)),
        "OS": (death <= lost).astype(int),
        "age": rng.normal(66, 9, n).round(),
        **{name: (rng.random(n) < share).astype(int) for name, share in shares.items()},
    }
    return pd.DataFrame(columns, pd.Index([f"S{i:05d}" for i in range(n)], name="sample"))


def beta_blocks(n: int, p: int, mediated: bool = False) -> Iterator[np.ndarray]:
    """Betas with four decimals, so with ties, correlated through one shared factor.

    If `mediated`, a CpG half way through is a mediator, and there are more broad patterns than
    `auto` takes factors, as in tumours.
    """
    rng, table = np.random.default_rng(1), clinical(n)
    shared = rng.standard_normal((n, 1), np.float32)
    patterns = np.random.default_rng(2).standard_normal((n, 24), np.float32)
    for start in range(0, p, 1024):
        width = min(1024, p - start)
        level, loading = rng.standard_normal((2, width), np.float32)
        logits = 2 * level + 0.2 * loading * shared + 0.6 * rng.standard_normal((n, width), "f4")
        if mediated:
            logits += patterns @ (0.1 * rng.standard_normal((24, width), np.float32))
        if mediated and start <= p // 2 < start + width:
            logits[:, 0] = table["smoker"] - 0.5 * np.log(table["OS.time"]) + 0.5 * logits[:, 0]
        yield np.round(1 / (1 + np.exp(-logits)), 4)


def write_study(folder: Path, n: int, p: int, mediated: bool = False) -> Path:
    """Write a store, its clinical table, a probeMap and a study file, and return the last."""
    folder.mkdir()
    table, cpgs = clinical(n), [f"cg{k:08d}" for k in range(p)]
    table.to_csv(folder / "clinical.tsv", sep="\t")
    store = folder / "store.h5ad"
    with new_store(store) as writer:
        for block in beta_blocks(n, p, mediated):
            writer.add_cpgs(block)
        writer.end_values()
        writer.finish(pack(store, list(table.index)), pack(store, cpgs), "beta", [], {})
    # As on the 450K array, ids say nothing of places, and over half of the CpGs lie in chains.
    rng = np.random.default_rng(3)
    starts = np.cumsum(np.where(rng.random(p) < 0.57, 100, 1000)).tolist()
    with (folder / "probeMap").open("w") as file:
        file.write("#id\tgene\tchrom\tchromStart\tchromEnd\n")
        for cpg, k in zip(cpgs, rng.permutation(p).tolist(), strict=True):
            gene, chrom = k * 20_000 // p, k * 22 // p + 1
            file.write(f"{cpg}\tG{gene}\tchr{chrom}\t{starts[k]}\t{starts[k] + 2}\n")
    (folder / "study.toml").write_text(
        'methylation = "store.h5ad"\nclinical = "clinical.tsv"\nannotation = "probeMap"\n'
        f'exposure = "smoker"\ncovariates = {COVARIATES}\ncache_dir = "cache"\n'
    )
    return folder / "study.toml"
