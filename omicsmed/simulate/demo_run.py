"""Running the real pipeline on the synthetic cohort's files."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from omicsmed._errors import InputError
from omicsmed._limits import LEVEL
from omicsmed._messages import setting
from omicsmed._progress import Progress
from omicsmed.pipeline.run import run_study
from omicsmed.pipeline.study_file import load_study
from omicsmed.result.mediation import MediationResult
from omicsmed.result.publish import require_free
from omicsmed.simulate.demo import true_effects, write_demo


def run_demo(
    out: Path, n_cpgs: int, seed: int, *, threads: int | None, force: bool, progress: Progress
) -> tuple[MediationResult, pd.DataFrame]:
    """Write and analyse the cohort.

    The table has the CpGs that were planted or found, by rank, with the `kind` that each truly is:
    "planted", "subtype" or "chance".
    """
    require_free(out, force)
    data = out / "synthetic-data"
    if data.is_file():
        raise InputError(f"{data} is in the way. Give another {setting('out')}.")
    demo = write_demo(data, n_cpgs, seed, progress)
    with TemporaryDirectory(prefix=".cache-", dir=out) as cache:
        study = load_study(demo.study, {"out": out, "cache_dir": cache, "threads": threads})
        result = run_study(study, force=force, progress=progress)
    assert result.horizon is not None
    truth = pd.DataFrame(true_effects(result.horizon), demo.planted)
    kinds = dict.fromkeys(demo.marked, "subtype") | dict.fromkeys(demo.planted, "planted")
    cpgs = result.cpgs.assign(
        rank=result.cpgs.index + 1, found=result.cpgs[["p_holm", "fdr"]].min(axis=1) <= LEVEL
    )
    cpgs = cpgs[cpgs["found"] | cpgs["cpg"].isin(demo.planted)].join(truth, on="cpg")
    cpgs[truth.columns] = cpgs[truth.columns].fillna(0)
    return result, cpgs.assign(kind=[kinds.get(cpg, "chance") for cpg in cpgs["cpg"]])
