"""The analyse step: from a store and a cohort to estimates."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from omicsmed._compiled import Ints
from omicsmed._errors import InputError
from omicsmed._memory import give_back_memory
from omicsmed._progress import Progress, silent
from omicsmed._threads import thread_limit
from omicsmed.io.store.reader import Store
from omicsmed.io.tables.annotation import id_index
from omicsmed.io.tables.tsv import write_tsv
from omicsmed.pipeline.cluster import scan_on_cluster
from omicsmed.pipeline.filters import excluded_cpgs
from omicsmed.pipeline.inputs import Inputs
from omicsmed.pipeline.summary import summarise_result
from omicsmed.pipeline.work import Work, save_model
from omicsmed.schemas.result import CohortSummary
from omicsmed.schemas.study import Study
from omicsmed.stats.arrays import find_cpg, id_priority
from omicsmed.stats.scan import Scan, ScanJob, scan_range
from omicsmed.stats.stabilized import Problem, stabilized
from omicsmed.stats.subjects import prepare_subjects


def analyse(
    study: Study, inputs: Inputs, store_path: Path, work: Work, progress: Progress = silent
) -> None:
    """Run the estimator and the test of every CpG."""
    if work.analysed.exists():
        progress("Reusing the finished analysis", 1.0)
        return
    progress("Preparing the orderings", None)
    give_back_memory()
    samples, design = work.load("samples"), work.load("design")
    subjects = prepare_subjects(
        samples["time"], samples["event"], samples["exposure"], design, study
    )
    with Store(store_path) as store, thread_limit(study.threads) as threads:
        labels = id_index(store.cpg_ids)
        rows = pd.Index(store.sample_ids).get_indexer(samples.index)
        if np.any(rows < 0):
            raise InputError(f"{store_path} lacks samples of its matrix. Delete it and run again.")
        excluded, filtered, warnings = excluded_cpgs(study, store, work, inputs.paths("exclude"))
        priority = id_priority(labels)
        priority[excluded] = -1
        problem = Problem(store, rows, labels, priority, subjects, study, threads)
        named = [problem.one_step(find_cpg(labels, cpg)) for cpg in _named(study, labels)]
        found = stabilized(problem, scanner=partial(_scan, study, store, threads, progress))
        progress("Testing each CpG", None)
        cpgs = found._fits.tests()
        work.save("cpgs", cpgs.parts())
        cohort = CohortSummary.model_validate_json(work.validated.read_bytes())
        result = summarise_result(study, inputs, store, cohort, problem, found, cpgs, named)
    result.dropped_cpgs = filtered | result.dropped_cpgs
    result.warnings += warnings
    work.save("selected", found.selected)
    work.save("frequencies", found.frequencies)
    work.save("orderings", found.orderings)
    write_tsv(work.outputs / "orderings.tsv", found.orderings)
    for file in inputs.files:
        file.require_unchanged()
    save_model(work.analysed, result)


def _named(study: Study, labels: pd.Index) -> list[str]:
    """The CpGs chosen in advance. An entry that is no id may be several, joined by commas."""
    entries = (
        [entry] if labels.isin([entry]).any() else map(str.strip, entry.split(","))
        for entry in study.cpgs
    )
    return list(dict.fromkeys(cpg for entry in entries for cpg in entry))


def _scan(
    study: Study, store: Store, threads: int, progress: Progress, job: ScanJob, priority: Ints
) -> Scan:
    if study.dask_scheduler:
        scan = scan_on_cluster(study.dask_scheduler, store, job, priority, progress)
    else:
        report = partial(progress, f"Scanning {store.n_cpgs:,} CpGs")
        scan = scan_range(job, store, priority, threads=threads, progress=report)
    progress("Fitting the selected CpGs", None)
    return scan
