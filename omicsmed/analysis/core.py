"""The one way from a matrix, a cohort and settings to a result."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsmed._compiled import Ints
from omicsmed._memory import give_back_memory
from omicsmed._messages import public
from omicsmed._progress import Progress, silent
from omicsmed._threads import thread_limit
from omicsmed.analysis import wording
from omicsmed.analysis.cpg_tables import TESTS, CpgTables
from omicsmed.analysis.factors import HiddenFactors
from omicsmed.analysis.filters import Filtered, filter_cpgs, named_columns
from omicsmed.analysis.findings import Findings
from omicsmed.analysis.matrix import Matrix
from omicsmed.analysis.participants import Participants
from omicsmed.analysis.record import record_of
from omicsmed.analysis.remarks import remarks_on
from omicsmed.analysis.result import MediationResult, Tables
from omicsmed.analysis.robustness import check_robustness
from omicsmed.analysis.signals import add_signals
from omicsmed.schemas.study import Analysis
from omicsmed.stats.arrays import find_cpg
from omicsmed.stats.context import life_table
from omicsmed.stats.results import OneStepResult
from omicsmed.stats.scan import Scan, ScanJob, scan_range
from omicsmed.stats.stabilized import Problem, Scanner, bonferroni, plan_search, run_searches


def analyse(
    matrix: Matrix,
    people: Participants,
    settings: Analysis,
    *,
    orderings: ArrayLike | None = None,
    scanner: Scanner | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> MediationResult:
    """Estimate the largest indirect effect, test each CpG, and check what is found.

    `orderings` replaces the seeded permutations, and `scanner` the scan on this machine.
    """
    with thread_limit(threads) as workers:

        def scan_here(job: ScanJob, priority: Ints) -> list[Scan]:
            return scan_range(job, matrix.values, priority, threads=workers, progress=progress)

        problem, filtered, factors = _problem(matrix, people, settings, workers, progress)
        named = [problem.one_step(cpg) for cpg in named_columns(settings.cpgs, matrix.cpgs)]
        progress("Preparing the orderings", None)
        search = plan_search(problem, orderings)
        (fits,) = run_searches([search], scanner or scan_here)
        progress("Fitting the selected CpGs, and testing each", None)
        found = Findings.of(search, fits)
        cpgs = CpgTables.of_tests(found.tests, matrix.places)
        record = record_of(found, cpgs, named, matrix, people, settings)
        record.dropped_cpgs = filtered.counts | record.dropped_cpgs
        add_signals(record, cpgs, found)
        if settings.robustness and (found.significant or len(found.discoveries)):
            give_back_memory()
            factors = check_robustness(record, cpgs, found, factors, scanner or scan_here, progress)
        if factors and factors.count:
            factors.describe(record)
        remarks = remarks_on(record, matrix, people, settings, filtered.warnings)
    record.notes, record.warnings = (list(map(public, each)) for each in remarks)
    wording.add_sentences(record)
    return MediationResult._of(
        record, _tables(found, cpgs, people, factors), remarks, found.stabilized.choices
    )


def find(matrix: Matrix, people: Participants, settings: Analysis) -> Findings:
    """The figures of `analyse` alone, on one thread: no description and no repeats."""
    search = plan_search(_problem(matrix, people, settings, 1, silent)[0])
    (fits,) = run_searches([search])
    return Findings.of(search, fits)


def analyse_one(
    matrix: Matrix,
    people: Participants,
    settings: Analysis,
    cpg: str | int | None,
    *,
    threads: int | None = 1,
) -> OneStepResult:
    """The one-step estimate of a named CpG, or else the Bonferroni one of the leading CpG."""
    with thread_limit(threads) as workers:
        problem, _, _ = _problem(matrix, people, settings, workers, silent)
        return bonferroni(problem) if cpg is None else problem.one_step(find_cpg(matrix.cpgs, cpg))


def _problem(
    matrix: Matrix, people: Participants, settings: Analysis, threads: int, progress: Progress
) -> tuple[Problem, Filtered, HiddenFactors | None]:
    """Apply the filters, and add the hidden factors that the settings ask for."""
    filtered = Filtered(np.zeros(len(matrix.cpgs), bool), {}, [])
    if matrix.source is not None:
        filtered = filter_cpgs(matrix.source.cpg_ids, matrix.places, matrix.exclusions, settings)
    priority = matrix.priority()
    priority[filtered.excluded] = -1
    problem = Problem(
        matrix.values, people.rows, matrix.cpgs, priority, people.subjects, settings, threads
    )
    if not settings.factors:
        return problem, filtered, None
    progress("Estimating the hidden factors", None)
    factors = HiddenFactors.of(problem, settings.factors)
    return replace(problem, subjects=factors.adjusted), filtered, factors


def _tables(
    found: Findings, cpgs: CpgTables, people: Participants, factors: HiddenFactors | None
) -> Tables:
    frequencies = found.stabilized.frequencies
    rows = cpgs.rows(found.ranks_of(frequencies.index.to_numpy())).reset_index(drop=True)
    frequencies = frequencies.reset_index(drop=True).assign(gene=rows["gene"])
    shares = ["selection_frequency", "frequency_in_best_ordering"]
    at = rows.columns.get_loc("effect")
    selected = pd.concat([rows.iloc[:, :at], frequencies[shares], rows.iloc[:, at:]], axis=1)
    first = frequencies["train_size"] == frequencies["train_size"][0]
    return Tables(
        cpgs,
        selected[first].drop(columns=TESTS),
        found.stabilized.orderings,
        frequencies,
        people.attrition,
        factors.table(people.ids) if factors and factors.count else None,
        _life_tables(people),
    )


def _life_tables(people: Participants) -> pd.DataFrame | None:
    """By exposure group. A numeric exposure is split at its median."""
    time, event, exposure = people.subjects.time, people.subjects.event, people.subjects.exposure
    if event is None:
        return None
    names, high = ("exposed", "unexposed"), exposure == 1
    if not people.subjects.two_groups:
        names, high = ("above the median", "at or below the median"), exposure > np.median(exposure)
        if not high.any():
            names, high = ("at the median", "below the median"), exposure == exposure.max()
    groups = zip(names, (high, ~high), strict=True)
    tables = {name: life_table(time[among], event[among]) for name, among in groups}
    return pd.concat(tables, names=["group"]).reset_index(level=0).reset_index(drop=True)
