"""The analysis, step by step: one dataset in, one result out. docs/method.md defines each step."""

from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from omicsmed._compiled import Ints
from omicsmed._progress import Progress, silent
from omicsmed._threads import thread_limit
from omicsmed.analysis.characteristics import describe_cohort
from omicsmed.analysis.dataset import Dataset
from omicsmed.analysis.factors import HiddenFactors, describe_factors
from omicsmed.analysis.filters import named_columns
from omicsmed.analysis.findings import Findings
from omicsmed.analysis.parts import build_result, cpg_table
from omicsmed.analysis.primary import describe_primary, robustness_values
from omicsmed.analysis.robustness import repeat_analysis
from omicsmed.analysis.signals import describe_signals
from omicsmed.result.mediation import MediationResult
from omicsmed.result.wording import feature_of
from omicsmed.schemas.study import Analysis
from omicsmed.stats.arrays import find_cpg
from omicsmed.stats.results import OneStepResult
from omicsmed.stats.scan import Scan, ScanJob, scan_range
from omicsmed.stats.stabilized import Problem, Scanner, bonferroni, plan_search, run_searches


def analyse(
    dataset: Dataset,
    settings: Analysis,
    *,
    orderings: ArrayLike | None = None,
    scanner: Scanner | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> MediationResult:
    """Estimate the largest indirect effect, test each CpG, and check what is found.

    `orderings` (orderings x subjects) replaces the seeded permutations, and `scanner` the scan on
    this machine.
    """
    with thread_limit(threads) as workers:
        problem, factors = _problem(dataset, settings, workers, progress)
        scanner = scanner or partial(_scan_here, problem, progress)
        named = [problem.one_step(cpg) for cpg in named_columns(settings.cpgs, problem.labels)]
        primary = _search(problem, orderings, scanner, progress)

        parts = [robustness_values(primary), describe_signals(primary, dataset.matrix)]
        if settings.robustness and primary.found_anything:
            progress("Something was found: repeating the analysis to see if it holds", None)
            factors = factors or HiddenFactors.of(problem, "auto", primary.fits.scan.analysed)
            parts.append(repeat_analysis(primary, factors, scanner, feature_of(settings.assay)))
        if factors and factors.count:
            parts.append(describe_factors(factors, dataset, settings))

        cpgs = cpg_table(primary, dataset, parts)
        parts.append(describe_primary(primary, cpgs, dataset.matrix, named))
        parts.append(describe_cohort(dataset, settings))
        return build_result(dataset, settings, primary, cpgs, parts)


def find(dataset: Dataset, settings: Analysis) -> Findings:
    """Run the primary analysis alone, on one thread: no description and no repeats."""
    problem, _ = _problem(dataset, settings, 1, silent)
    return _search(problem, None, problem.scan, silent)


def analyse_one(
    dataset: Dataset, settings: Analysis, cpg: str | int | None, *, threads: int | None = 1
) -> OneStepResult:
    """Give the one-step estimate of a named CpG, or else the Bonferroni one of the leading CpG."""
    with thread_limit(threads) as workers:
        problem, _ = _problem(dataset, settings, workers, silent)
        if cpg is None:
            return bonferroni(problem)
        return problem.one_step(find_cpg(problem.labels, cpg))


def _problem(
    dataset: Dataset, settings: Analysis, threads: int, progress: Progress
) -> tuple[Problem, HiddenFactors | None]:
    """Hand the data to the estimator, with the hidden factors that the settings ask for."""
    matrix = dataset.matrix
    priority = matrix.tie_break_ranks()
    priority[matrix.excluded] = -1
    problem = Problem(
        matrix.values, dataset.rows, matrix.cpgs, priority, dataset.subjects, settings, threads
    )
    if not settings.factors:
        return problem, None
    progress("Estimating the hidden factors", None)
    factors = HiddenFactors.of(problem, settings.factors)
    return replace(problem, subjects=factors.adjusted), factors


def _search(
    problem: Problem, orderings: ArrayLike | None, scanner: Scanner, progress: Progress
) -> Findings:
    """Select a CpG on every prefix of every ordering, and fit each CpG on all subjects."""
    progress("Preparing the orderings", None)
    search = plan_search(problem, orderings)
    (fits,) = run_searches([search], scanner)
    progress("Fitting the selected CpGs, and testing each", None)
    return Findings.of(search, fits)


def _scan_here(problem: Problem, progress: Progress, job: ScanJob, priority: Ints) -> list[Scan]:
    return scan_range(job, problem.mediators, priority, threads=problem.threads, progress=progress)
