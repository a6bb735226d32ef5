"""Running the real pipeline on the synthetic cohort's files."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from omicsmed._errors import InputError
from omicsmed._progress import Progress
from omicsmed.analysis.result import MediationResult
from omicsmed.pipeline.publish import require_free
from omicsmed.pipeline.run import run_study
from omicsmed.pipeline.study_file import load_study
from omicsmed.simulate.demo import true_effects, write_demo


def run_demo(
    out: Path, n_cpgs: int, seed: int, *, threads: int | None, force: bool, progress: Progress
) -> tuple[MediationResult, pd.DataFrame]:
    """Write and analyse the cohort. The table has each planted CpG's truth, estimate and rank."""
    require_free(out, force)
    data = out / "synthetic-data"
    if data.is_file():
        raise InputError(f"{data} is in the way. Give another --out.")
    study_file, planted = write_demo(
        data, n_cpgs, seed, lambda done: progress("Writing a synthetic cohort", done)
    )
    with TemporaryDirectory(prefix=".cache-", dir=out) as cache:
        study = load_study(study_file, {"out": out, "cache_dir": cache, "threads": threads})
        result = run_study(study, force=force, progress=progress)
    found = result.cpgs[["cpg", "gene", "effect", "p_holm"]]
    assert result.horizon is not None
    truth = pd.DataFrame({"cpg": planted, **true_effects(result.horizon)})
    return result, truth.merge(found.assign(rank=found.index + 1), on="cpg")
