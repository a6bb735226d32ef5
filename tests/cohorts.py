"""Small random cohorts, as arrays and as files."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Arrays(NamedTuple):
    mediators: np.ndarray
    time: np.ndarray
    event: np.ndarray
    exposure: np.ndarray
    covariates: np.ndarray


def random_cohort(seed, n=120, p=40, effect=0.0):
    """Betas with ties and missing values, tied times and two covariates. CpG 0 carries `effect`."""
    rng = np.random.default_rng(seed)
    covariates = np.column_stack([rng.normal(65, 9, n).round(), rng.random(n) < 0.5])
    exposure = rng.permutation(np.arange(n) < 0.4 * n).astype(float)
    latent = rng.normal(size=(n, p)) + 0.02 * (covariates[:, :1] - 65)
    latent[:, 0] += effect * exposure
    death = np.exp(7 - 0.6 * effect * latent[:, 0] + 0.7 * rng.normal(size=n))
    lost = rng.exponential(3000, n)
    betas = (1 / (1 + np.exp(-latent))).round(3)
    betas[rng.integers(n, size=p // 2), rng.permutation(p)[: p // 2]] = np.nan
    time = 10 * np.ceil(np.minimum(death, lost) / 10)
    return Arrays(betas, time, (death <= lost).astype(float), exposure, covariates)


def with_bystander(n=320, p=200):
    """CpGs 0 and 1 mediate. 2 is moved, and only correlates with 3, which is prognostic.

    Six broad patterns run through the others, and the weakest is prognostic. So is a narrow one, of
    CpGs 10 to 21.
    """
    rng = np.random.default_rng(0)
    exposure, covariates = 1.0 * (rng.random(n) < 0.5), rng.normal(size=(n, 1))
    cpgs, broad, narrow = rng.normal(size=(n, p)), rng.normal(size=(n, 6)), rng.normal(size=n)
    cpgs[:, 22:] += broad * np.linspace(0.9, 0.5, 6) @ rng.choice([-1, 1], (6, p - 22))
    cpgs[:, 10:22] += narrow[:, None]
    cpgs[:, 2] = 0.8 * cpgs[:, 3] + 0.6 * cpgs[:, 2]
    cpgs[:, [0, 1, 2, 4, 5, 6]] += exposure[:, None]
    signal = cpgs[:, [0, 1, 3]] @ [0.7, -0.7, 0.9] + 0.5 * broad[:, 5] + 0.6 * narrow
    death, lost = rng.exponential(np.exp(-signal)), rng.exponential(3, n)
    time = np.ceil(20 * np.minimum(death, lost))
    return Arrays(cpgs, time, 1.0 * (death <= lost), exposure, covariates)


def write_study(folder, seed=0, n=220, p=150, effect=1.2):
    """Write a cohort as Xena files with a study file beside them, and return the study's path."""
    cohort = random_cohort(seed, n, p, effect)
    samples = [f"TCGA-ZZ-{i:04d}-01" for i in range(n)]
    cpgs = [f"cg{k:08d}" for k in range(p)]
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(cohort.mediators.T, pd.Index(cpgs, name="sample"), samples).to_csv(
        folder / "betas.tsv", sep="\t", na_rep="NA"
    )
    clinical = {
        "sampleID": samples,
        "OS": cohort.event.astype(int),
        "OS.time": cohort.time.astype(int),
        "smoking": np.where(cohort.exposure, "current", "never"),
        "age": cohort.covariates[:, 0].astype(int),
        "gender": np.where(cohort.covariates[:, 1], "MALE", "FEMALE"),
    }
    pd.DataFrame(clinical).to_csv(folder / "clinical.tsv", sep="\t", index=False)
    probes = {
        "#id": cpgs,
        "gene": [f"GENE{k // 3}" for k in range(p)],
        "chrom": ["chrX" if k % 10 == 9 else f"chr{k % 10 + 1}" for k in range(p)],
        "chromStart": 1000 * np.arange(1, p + 1),
        "chromEnd": 1000 * np.arange(1, p + 1) + 2,
        "strand": ".",
    }
    pd.DataFrame(probes).to_csv(folder / "probeMap", sep="\t", index=False)
    (folder / "study.toml").write_text(
        'methylation = "betas.tsv"\nclinical = "clinical.tsv"\nannotation = "probeMap"\n'
        'exposure = "smoking"\nexposed = "current"\ncovariates = ["age", "gender"]\n'
        "orderings = 10\n"
    )
    return folder / "study.toml"


def write_regional_study(folder):
    """Write a study whose 150 CpGs lie in 30 regions of five, out of id order. The first mediates.

    CpG k is in region k % 30. There are 15 regions on each of two chromosomes.
    """
    study = write_study(folder)
    region, within = np.arange(150) % 30, np.arange(150) // 30
    probes = pd.read_csv(folder / "probeMap", sep="\t")
    probes["gene"] = [
        f"NEAR{r}" if k < 3 else f"FAR{r},NEAR{r}" for r, k in zip(region, within, strict=True)
    ]
    probes["chrom"] = np.where(region < 15, "chr1", "chr2")
    probes["chromStart"] = 10_000 * (region % 15 + 1) + 100 * within
    probes["chromEnd"] = probes["chromStart"] + 2
    probes.to_csv(folder / "probeMap", sep="\t", index=False)
    betas = pd.read_csv(folder / "betas.tsv", sep="\t", index_col=0)
    betas.iloc[region == 0] = (0.6 * betas.iloc[0].fillna(0.5) + 0.4 * betas[region == 0]).round(3)
    betas.to_csv(folder / "betas.tsv", sep="\t", na_rep="NA")
    return study
