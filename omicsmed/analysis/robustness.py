"""Repeating an analysis that found something, with one thing changed each time.

The repeats share one more pass over the matrix. They never change the primary figures.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from omicsmed._compiled import Flags
from omicsmed._errors import InputError
from omicsmed._limits import MIN_EVENTS
from omicsmed._memory import give_back_memory
from omicsmed._messages import public
from omicsmed._progress import Progress
from omicsmed.analysis.cpg_tables import CpgTables
from omicsmed.analysis.factors import HiddenFactors
from omicsmed.analysis.findings import Findings
from omicsmed.schemas.result import Repeat, Result, Robustness
from omicsmed.stats.stabilized import Problem, Scanner, Search, plan_search, run_searches

# The earlier horizon keeps this share of the events that precede the primary one.
EARLIER = 0.75
_BATCH = 50_000


def check_robustness(
    record: Result,
    cpgs: CpgTables,
    primary: Findings,
    factors: HiddenFactors | None,
    scanner: Scanner,
    progress: Progress,
) -> HiddenFactors | None:
    """Add the repeats to a result and its tables. Returns the factors, if there are any by now."""
    problem = primary.problem
    repeats = {
        "factors": Repeat(name="factors"),
        "seed": Repeat(name="seed"),
        "horizon": Repeat(name="horizon"),
    }
    progress("Something was found: repeating the analysis to see if it holds", None)
    searches: dict[str, Search] = {}
    for name, repeat in repeats.items():
        try:
            if name == "factors":
                if factors and factors.count:
                    raise InputError("The primary analysis already adjusts for them.")
                factors = factors or HiddenFactors.of(problem, "auto", primary.fits.scan.analysed)
                changed, repeat.value = _with_factors(problem, factors), factors.count
            else:
                changed, repeat.value = {"seed": _reseeded, "horizon": _earlier}[name](problem)
            searches[name] = plan_search(changed, detail="none" if name == "seed" else "tests")
        except InputError as error:
            repeat.not_run = public(error.message)

    held: list[Flags] = []
    every_fits = run_searches(list(searches.values()), scanner)
    for name, search in reversed(searches.items()):  # the factors' columns last, to spare memory
        give_back_memory()
        try:
            again = Findings.of(search, every_fits.pop())
        except InputError as error:
            repeats[name].not_run = public(error.message)
            continue
        repeats[name] = repeats[name].model_copy(update=_figures(again, name != "seed"))
        if name != "seed":
            held.append(_found_again(primary, again))
        if name == "factors":
            cpgs.added.update(_factor_columns(primary, again))
    if held:
        cpgs.added["held"] = pd.Series(np.all(held, axis=0), dtype="boolean")
        for top, flag in zip(record.top_cpgs, cpgs.added["held"], strict=False):
            top.held = bool(flag)
    record.robustness = _judged(primary, list(repeats.values()), cpgs.added.get("held"))
    return factors


def _with_factors(problem: Problem, factors: HiddenFactors) -> Problem:
    if not factors.count:
        raise InputError(
            "No factor could be estimated: the matrix is too small, or shows no broad pattern."
        )
    return replace(problem, subjects=factors.adjusted)


def _reseeded(problem: Problem) -> tuple[Problem, int]:
    seed = problem.method.seed + 1
    return replace(problem, method=problem.method.model_copy(update={"seed": seed})), seed


def _earlier(problem: Problem) -> tuple[Problem, float]:
    subjects, latest = problem.subjects, problem.subjects.response.horizon
    if subjects.event is None or latest is None:
        raise InputError("An uncensored outcome has no horizon.")
    times = np.sort(subjects.time[subjects.event & (subjects.time < latest)])
    horizon = float(times[int(EARLIER * len(times))])
    if np.sum(times < horizon) < MIN_EVENTS:
        raise InputError(f"Fewer than {MIN_EVENTS} events would precede an earlier horizon.")
    return replace(problem, subjects=subjects.at_horizon(horizon)), horizon


def _figures(again: Findings, tests_each: bool) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "stabilized": again.interval,
        "p_value": again.p_value,
        "significant": again.significant,
    }
    if tests_each:
        figures |= {"n_holm": again.count("p_holm"), "n_fdr": again.count("fdr")}
    return figures


def _found_again(primary: Findings, again: Findings) -> Flags:
    """For each primary discovery: whether the repeat finds it too, in the same direction."""
    found = primary.discoveries
    signs = [np.sign(one.fits.paths(found)["effect"]) for one in (primary, again)]
    return np.asarray(np.isin(found, again.discoveries) & (signs[0] == signs[1]))


def _factor_columns(primary: Findings, again: Findings) -> dict[str, pd.Series]:
    """The repeat's figures of every CpG, in the primary order."""
    order = primary.tests.cpgs
    ranks = np.empty(len(primary.problem.priority), np.int32)
    ranks[again.tests.cpgs] = np.arange(len(order), dtype=np.int32)
    ranks = ranks[order]
    columns, p_values = np.empty((3, len(order))), again.tests.p_values
    for start in range(0, len(order), _BATCH):
        part = slice(start, start + _BATCH)
        columns[0, part] = again.fits.paths(order[part])["effect"]
        columns[1:, part] = [p_values.at(name, ranks[part]) for name in ("p_holm", "fdr")]
    named = zip(("effect_factors", "p_holm_factors", "fdr_factors"), columns, strict=True)
    return {name: pd.Series(values, copy=False) for name, values in named}


def _judged(primary: Findings, repeats: list[Repeat], held: pd.Series | None) -> Robustness:
    ran = [bool(repeat.significant) for repeat in repeats if repeat.not_run is None]
    stabilized = all(ran) if ran and primary.significant else None
    n_found = len(primary.discoveries)
    n_held = None if held is None or not n_found else int(held.sum())
    outcomes = [] if stabilized is None else [stabilized]
    outcomes += [] if n_held is None else [n_held > 0, n_held == n_found]
    status = {
        frozenset({True}): "held",
        frozenset({True, False}): "partly held",
        frozenset({False}): "not confirmed",
    }.get(frozenset(outcomes), "not checked")
    return Robustness(
        status=status,
        stabilized_held=stabilized,
        n_cpgs_found=n_found,
        n_cpgs_held=n_held,
        repeats=repeats,
    )
