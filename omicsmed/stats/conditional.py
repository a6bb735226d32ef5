"""The conditional test: each CpG again, given the hidden factors and the CpGs that predict Y.

docs/method.md: "The conditional test", whose numbered steps the comments follow. It tells a
mediator from a bystander, which the exposure moves and which only correlates with a prognostic CpG.
"The model" is a Cox model for survival and least squares otherwise. CpGs are given by their columns
in the matrix. The constants are not derived: docs/validation.md measures what they achieve.
"""

import math
from dataclasses import dataclass

import numpy as np

from omicsmed._compiled import Flags, Floats, Ints, Singles
from omicsmed._limits import LEVEL
from omicsmed.stats import multiple
from omicsmed.stats.arrays import Columns, HeldScores
from omicsmed.stats.cox import ScoreTest
from omicsmed.stats.factors import HiddenFactors
from omicsmed.stats.multiple import Adjustment
from omicsmed.stats.paths import LeastSquares
from omicsmed.stats.plan import Plan
from omicsmed.stats.problem import Problem, Scanner
from omicsmed.stats.scan import Scan, ScanJob, scan_range
from omicsmed.stats.subjects import Subjects, Survival

STARTING_FACTORS = 5  # broad ones, which are always in the model
MOVED_CANDIDATES, OTHER_CANDIDATES = 300, 200
FACTOR_CUT = 0.01
# A moved CpG's cut is this over the number of moved CpGs, so this many enter by chance.
MOVED_BY_CHANCE = 0.25
# The usual rules of thumb for how many terms a model bears.
EVENTS_PER_TERM, SUBJECTS_PER_TERM = 10, 20


@dataclass(frozen=True)
class ConditionalTest:
    """Every CpG's conditional p-values, and the model that they are conditional on."""

    leads: Ints  # the CpGs at a conditional FDR of `LEVEL`, the strongest evidence first
    model_cpgs: Ints  # in the order in which they entered
    model_factors: Flags  # which hidden factors are in the model
    zeta_factors: Flags  # which ζ is adjusted for: the broad ones, and narrow ones in the model
    model_filled: bool  # whether the cap on its terms kept out a candidate that passed its cut
    n_moved: int
    log_p_zeta: Singles  # for each column of the matrix
    log_p_beta: Singles
    adjustment: Adjustment  # the FDR of max(p_ζ, p_β)

    def p_zeta(self, cpgs: Columns) -> Floats:
        """The conditional p-value of some analysed CpGs' ζ."""
        return _p_values(self.log_p_zeta[cpgs])

    def p_beta(self, cpgs: Columns) -> Floats:
        """Their p-value in the final model."""
        return _p_values(self.log_p_beta[cpgs])

    def fdr(self, cpgs: Columns) -> Floats:
        """Their conditional FDR."""
        return self.adjustment.at(np.maximum(self.p_zeta(cpgs), self.p_beta(cpgs)))


def first_plans(factors: HiddenFactors) -> tuple[Plan, Plan]:
    """The first pass: ζ given the broad factors, and each CpG's p in the starting model."""
    return _zeta_plan(factors.among_covariates(~factors.narrow)), _model_plan(_start(factors))


def conditional_test(
    problem: Problem,
    factors: HiddenFactors,
    scanner: Scanner | None = None,
    first_scans: list[Scan] | None = None,
) -> ConditionalTest:
    """Test every CpG of a `problem` given its hidden `factors`, in at most two passes.

    `scanner` replaces the scan on this machine. `first_scans` are those of `first_plans`, if
    another pass over the matrix has made them already.
    """
    zeta_scan, beta_scan = first_scans or problem.run(first_plans(factors), scanner)
    log_p_zeta, log_p_beta = zeta_scan.kept["log_p_zeta"], beta_scan.kept["log_p_beta"]
    analysed = zeta_scan.analysed

    # Step 2.
    moved = np.zeros(len(analysed), np.bool_)
    moved[analysed] = multiple.benjamini_hochberg(np.exp(log_p_zeta[analysed]))
    n_moved = int(moved.sum())

    # Step 3.
    of_moved = _smallest(log_p_beta, moved, problem.tie_rank, MOVED_CANDIDATES)
    of_all = _smallest(log_p_beta, analysed, problem.tie_rank, OTHER_CANDIDATES)
    cpgs = np.union1d(of_moved, of_all)
    cpgs = cpgs[np.argsort(problem.tie_rank[cpgs], kind="stable")]  # so that ids decide ties
    moved_cut = min(LEVEL, MOVED_BY_CHANCE / max(1, n_moved))
    cpg_cuts = np.where(moved[cpgs], moved_cut, LEVEL / analysed.sum())
    in_model = _starting_factors(factors)
    other_factors = np.flatnonzero(~in_model)
    candidates = np.column_stack([factors.values[:, other_factors], problem.scores(cpgs).T])
    cuts = np.append(np.full(len(other_factors), FACTOR_CUT), cpg_cuts)

    # Step 4.
    model = _OutcomeModel(problem, _start(factors), candidates)
    log_cuts = np.log(cuts)
    added, filled = model.add_terms(log_cuts)
    terms, log_p_of_terms = model.drop_terms(added, log_cuts)
    is_cpg = terms >= len(other_factors)
    model_cpgs = cpgs[terms[is_cpg] - len(other_factors)]
    in_model[other_factors[terms[~is_cpg]]] = True

    # Step 5. A path whose fit is still that of the first pass is not scanned again.
    zeta_factors = in_model | ~factors.narrow
    if len(terms):
        plans = [_model_plan(model.with_terms(terms.tolist()))]
        if np.any(in_model & factors.narrow):
            plans.append(_zeta_plan(factors.among_covariates(zeta_factors)))
        for scan in problem.run(plans, scanner):
            log_p_zeta = scan.kept.get("log_p_zeta", log_p_zeta)
            log_p_beta = scan.kept.get("log_p_beta", log_p_beta)
        log_p_beta[model_cpgs] = log_p_of_terms[is_cpg]
    weighted = problem.subjects.root_weights is not None
    fdr = multiple.adjustments_of_logs(log_p_zeta, log_p_beta, analysed, weighted)["fdr"]

    # Step 6. A p-value of 1 stands for no test.
    p_joint = _p_values(np.maximum(log_p_zeta, log_p_beta))
    leads = np.flatnonzero(analysed & (p_joint <= fdr.cut) & (p_joint < 1))
    leads = leads[np.lexsort((problem.tie_rank[leads], p_joint[leads]))]
    return ConditionalTest(
        leads, model_cpgs, in_model, zeta_factors, filled, n_moved, log_p_zeta, log_p_beta, fdr
    )


class _OutcomeModel:
    """The model of the outcome, whose terms are given by their places among the candidates."""

    def __init__(self, problem: Problem, start: Subjects, candidates: Floats) -> None:
        """`start` has the covariates that are always in it. `candidates` is subjects x columns."""
        self._method, self._start, self._candidates = problem.method, start, candidates

    def with_terms(self, terms: list[int]) -> Subjects:
        """The subjects with some candidates among their covariates."""
        return self._start.with_covariates(self._candidates[:, terms])

    def add_terms(self, log_cuts: Floats) -> tuple[list[int], bool]:
        """Add the candidate with the smallest p-value over its cut, while that is at most 1.

        Returns those added, and whether the cap on their number kept out another.
        """
        if isinstance(self._start.outcome, Survival):
            most = int(self._start.outcome.event.sum()) // EVENTS_PER_TERM
        else:
            most = len(self._start) // SUBJECTS_PER_TERM
        terms: list[int] = []
        while True:
            excess = self._log_p(self._candidates, terms) - log_cuts
            excess[terms] = math.inf
            if excess.min() > 0:
                return terms, False
            if len(terms) == most:
                return terms, True
            terms.append(int(excess.argmin()))

    def drop_terms(self, added: list[int], log_cuts: Floats) -> tuple[Ints, Floats]:
        """Drop the term with the largest p-value over its cut, while that is over 1.

        Returns those that stay, and the log p-value of each given the others.
        """
        terms = list(added)
        while terms:
            log_p = np.array([self._log_p_given_others(term, terms) for term in terms])
            excess = log_p - log_cuts[terms]
            if excess.max() <= 0:
                return np.array(terms), log_p
            del terms[int(excess.argmax())]
        return np.empty(0, np.int64), np.empty(0)

    def _log_p_given_others(self, term: int, terms: list[int]) -> float:
        others = [other for other in terms if other != term]
        return float(self._log_p(self._candidates[:, [term]], others).item())

    def _log_p(self, columns: Floats, terms: list[int]) -> Floats:
        """The test for adding each of `columns` to the model with these terms."""
        plan, (n, count) = _model_plan(self.with_terms(terms)), columns.shape
        job = ScanJob((plan,), self._start.exposure, self._method, np.arange(n))
        (scan,) = scan_range(job, HeldScores(columns), np.arange(count), np.zeros(count, np.bool_))
        return scan.kept["log_p_beta"].astype(np.float64)


def _p_values(log_p: Singles) -> Floats:
    values = log_p.astype(np.float64)
    return np.exp(values, out=values)


def _starting_factors(factors: HiddenFactors) -> Flags:
    broad = ~factors.narrow
    return np.asarray(broad & (np.cumsum(broad) <= STARTING_FACTORS))


def _start(factors: HiddenFactors) -> Subjects:
    return factors.among_covariates(_starting_factors(factors))


def _zeta_plan(subjects: Subjects) -> Plan:
    return Plan("zeta", subjects.root_weights, LeastSquares.of(subjects))


def _model_plan(subjects: Subjects) -> Plan:
    if isinstance(subjects.outcome, Survival):
        return Plan("beta", subjects.root_weights, cox=ScoreTest.of(subjects))
    return Plan("beta", subjects.root_weights, LeastSquares.of(subjects))


def _smallest(log_p: Singles, among: Flags, tie_rank: Columns, count: int) -> Ints:
    """The `count` CpGs with the smallest `log_p`, `among` some. The lower `tie_rank` wins a tie.

    The three arrays have an entry for each column of the matrix.
    """
    if among.sum() > count:
        among = among & (log_p <= np.partition(log_p[among], count - 1)[count - 1])
    cpgs = np.flatnonzero(among)
    return cpgs[np.lexsort((tie_rank[cpgs], log_p[cpgs]))[:count]]
