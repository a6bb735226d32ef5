"""The demo's synthetic cohort, written as the files that a Xena hub serves.

Age and sex raise both the chance of smoking and the risk of death, and shift many CpGs, so an
unadjusted analysis is confounded. Besides the planted mediators, smoking moves 1% of the CpGs
with no consequence. A tumour subtype, which the study does not adjust for, is commoner in smokers,
shortens survival and marks another 1% of the CpGs. Those look like mediators and are none.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from isal import igzip
from scipy.special import expit

from omicsmed._compiled import Flags, Floats
from omicsmed._progress import Progress
from omicsmed.io.cache.files import atomic_write

PATIENTS, NORMALS = 750, 30
# For each planted mediator: smoking's effect on it, and its effect on log survival time.
PLANTED = np.array([[0.9, -0.75], [-0.8, 0.6], [0.7, -0.55]])
_DIRECT = -0.1
# The subtype marks this share of the CpGs, and no fewer than this many.
_MARKED_SHARE, _FEWEST_MARKED = 0.01, 40
_BLOCK = 1000
_STUDY = """\
# Every file in this folder is SYNTHETIC: the patients, CpGs, genes and positions are invented.
name = "Demo on synthetic data: smoking and survival"
methylation = "synthetic_HumanMethylation450.gz"
clinical = "synthetic_clinicalMatrix"
annotation = "synthetic_probeMap"
exposure = "tobacco_smoking_history"
exposed = [2]
unexposed = [1, 3, 4]
covariates = ["age_at_initial_pathologic_diagnosis", "gender", "pathologic_stage"]
"""


class Demo(NamedTuple):
    """The study file, and what is true of its CpGs."""

    study: Path
    planted: list[str]
    marked: list[str]  # by the subtype


class _People(NamedTuple):
    age: Floats  # standardized
    male: Floats
    stage: Floats  # 0, 1 or 2
    subtype: Floats  # 0 or 1
    smokes: Floats
    mediators: Floats  # people x planted CpGs
    death: Floats  # in days


def _people(rng: np.random.Generator, n: int) -> _People:
    age, male = rng.standard_normal(n), (rng.random(n) < 0.55).astype(float)
    stage = rng.choice(3, n, p=[0.5, 0.3, 0.2]).astype(float)
    subtype = (rng.random(n) < 0.4).astype(float)
    smokes = 1.0 * (rng.random(n) < expit(-1.2 + 0.4 * age + 0.4 * male + 1.8 * subtype))
    mediators = np.outer(smokes, PLANTED[:, 0]) + 0.2 * age[:, None]
    mediators += rng.standard_normal(mediators.shape)
    log_days = 8.6 + _DIRECT * smokes - 0.15 * age - 0.1 * male - 0.25 * stage - 1.0 * subtype
    log_days += mediators @ PLANTED[:, 1] + 0.4 * rng.standard_normal(n)
    return _People(age, male, stage, subtype, smokes, mediators, np.exp(log_days))


def true_effects(horizon: float) -> dict[str, Floats]:
    """The planted effects on log time restricted to `horizon`, from a large uncensored cohort.

    "product" is βζ, which each CpG's test estimates. "natural" is the natural indirect effect,
    which the stabilized estimator targets: the change had everyone smoked, but with that CpG as
    without smoking. It is larger here because smokers reach the horizon less often.
    """
    people = _people(np.random.default_rng(0), 400_000)
    log_days, limit = np.log(people.death), np.log(horizon)
    stages = [people.stage == level for level in range(3)]
    design = np.column_stack([people.smokes, people.age, people.male, *stages])
    zeta = np.linalg.lstsq(design, people.mediators)[0]
    residuals = people.mediators - design @ zeta
    beta = np.minimum(log_days, limit) @ residuals / np.sum(residuals**2, axis=0)
    through = PLANTED.prod(axis=1)
    smoking = (log_days + (1 - people.smokes) * (_DIRECT + through.sum()))[:, None]
    natural = np.mean(np.minimum(smoking, limit) - np.minimum(smoking - through, limit), axis=0)
    return {"product": beta * zeta[0], "natural": natural}


def write_demo(folder: Path, n_cpgs: int, seed: int, progress: Progress) -> Demo:
    """Write the matrix, the clinical table, the annotation and the study file."""
    rng = np.random.default_rng(seed)
    people = _people(rng, PATIENTS)
    patient = np.r_[:PATIENTS, :NORMALS]
    samples = [f"TCGA-ZZ-{p:04d}-{'01' if i < PATIENTS else '11'}" for i, p in enumerate(patient)]
    cpgs = [f"cg9{k:07d}" for k in range(n_cpgs)]
    n_marked = max(_FEWEST_MARKED, round(_MARKED_SHARE * n_cpgs))
    chosen = rng.choice(n_cpgs, len(PLANTED) + n_marked, replace=False)
    planted, marked = np.split(chosen, [len(PLANTED)])
    marks = np.zeros(n_cpgs)
    marks[marked] = rng.choice([-1, 1], n_marked) * rng.uniform(0.8, 2.4, n_marked)
    clinical = _clinical(rng, people).iloc[patient].set_axis(pd.Index(samples, name="sampleID"))
    for name, text in {
        "synthetic_clinicalMatrix": clinical.to_csv(sep="\t"),
        "synthetic_probeMap": _probe_map(rng, cpgs).to_csv(sep="\t", index=False),
        "study.toml": _STUDY,
    }.items():
        with atomic_write(folder / name) as partial:
            partial.write_text(text)

    hidden = rng.standard_normal((2, PATIENTS))  # as cell mixtures do, these correlate CpGs
    drivers = np.vstack([people.smokes, people.age, people.male, hidden])[:, patient]
    with (
        atomic_write(folder / "synthetic_HumanMethylation450.gz") as partial,
        partial.open("wb") as file,
        igzip.IGzipFile("", "wb", 1, file, mtime=0) as sink,
    ):
        sink.write("\t".join(["sample", *samples]).encode() + b"\n")
        for start in range(0, n_cpgs, _BLOCK):
            ids = cpgs[start : start + _BLOCK]
            shape = (len(ids), len(drivers))
            driven = rng.random(shape) < [0.01, 0.2, 0.02, 0.3, 0.3]
            latent = (driven * rng.normal(0, [0.5, 0.3, 0.5, 0.3, 0.3], shape)) @ drivers
            latent += rng.standard_normal(latent.shape, np.float32)
            latent += np.outer(marks[start : start + _BLOCK], people.subtype[patient])
            missing = rng.random(latent.shape, np.float32) < 0.001
            missing[rng.random(len(ids)) < 0.02] = True
            for mediator, row in zip(people.mediators.T, planted - start, strict=True):
                if 0 <= row < len(ids):
                    latent[row], missing[row] = mediator[patient], False
            level = rng.choice([-2.2, 0.0, 1.8], (len(ids), 1))
            sink.write(_matrix_lines(ids, expit(level + 0.5 * latent), missing))
            progress("Writing a synthetic cohort", start / n_cpgs)
    return Demo(folder / "study.toml", [cpgs[k] for k in planted], [cpgs[k] for k in marked])


def _clinical(rng: np.random.Generator, people: _People) -> pd.DataFrame:
    lost = rng.uniform(30, 4000, PATIENTS)
    smoking = np.where(people.smokes, 2, rng.choice([1, 3, 4], PATIENTS)).astype(str)
    stages = np.array([["IA", "IB"], ["IIA", "IIB"], ["IIIA", "IV"]])
    stage = stages[people.stage.astype(int), rng.integers(2, size=PATIENTS)]
    columns = {
        "_cohort": "SYNTHETIC (omicsmed demo)",
        "OS": (people.death <= lost).astype(int),
        "OS.time": np.ceil(np.minimum(people.death, lost)).astype(int),
        "tobacco_smoking_history": np.where(rng.random(PATIENTS) < 0.01, "", smoking),
        "age_at_initial_pathologic_diagnosis": np.round(66 + 9 * people.age).astype(int),
        "gender": np.where(people.male, "MALE", "FEMALE"),
        "pathologic_stage": np.char.add("Stage ", stage),
        "subtype": np.where(people.subtype, "B", "A"),
    }
    return pd.DataFrame(columns)


def _probe_map(rng: np.random.Generator, cpgs: list[str]) -> pd.DataFrame:
    lengths = np.linspace(240e6, 50e6, 22)
    chrom = np.sort(rng.choice(22, len(cpgs), p=lengths / lengths.sum()))
    start = (np.sort(chrom + rng.random(len(cpgs))) % 1 * lengths[chrom]).astype(int)
    columns = {
        "#id": cpgs,
        "gene": [f"DEMO{k // 8}" for k in range(len(cpgs))],
        "chrom": [f"chr{number + 1}" for number in chrom],
        "chromStart": start,
        "chromEnd": start + 2,
        "strand": ".",
    }
    return pd.DataFrame(columns)


def _matrix_lines(ids: list[str], betas: Floats, missing: Flags) -> bytes:
    """Format with four decimals by looking each cell up, which is far faster than printf."""
    cells = np.array([b"\t0.%04d" % value for value in range(10_000)] + [b"\tNA"])
    text = cells[np.where(missing, 10_000, np.minimum(9999, betas * 10_000).astype(int))]
    lines = (cpg.encode() + row.tobytes() + b"\n" for cpg, row in zip(ids, text, strict=True))
    return b"".join(lines).replace(b"\0", b"")
