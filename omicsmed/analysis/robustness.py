"""Repeating an analysis that found something, with one thing changed each time.

docs/method.md lists the repeats under "Does a finding hold?". They share one more pass over the
matrix, and never change the primary estimates.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from omicsmed._compiled import Flags
from omicsmed._errors import InputError
from omicsmed._limits import MIN_EVENTS
from omicsmed._memory import give_back_memory
from omicsmed._messages import public
from omicsmed.analysis.factors import HiddenFactors
from omicsmed.analysis.findings import Findings
from omicsmed.analysis.parts import Part
from omicsmed.result import wording
from omicsmed.schemas.result import Repeat, RepeatChecks, Robustness
from omicsmed.stats.stabilized import Problem, Scanner, Search, plan_search, run_searches

# The earlier horizon keeps this share of the events that precede the primary one.
EARLIER = 0.75
_CPGS_A_BATCH = 50_000


def repeat_analysis(
    primary: Findings, factors: HiddenFactors, scanner: Scanner, feature: str
) -> Part:
    """Run the repeats, and judge what held. `feature` is the verdict's word for a CpG."""
    give_back_memory()
    changes: dict[str, Callable[[Problem], tuple[Problem, float]]] = {
        "factors": partial(_with_factors, factors=factors),
        "seed": _reseeded,
        "horizon": _earlier,
    }
    # The fields of each `Repeat`, as they become known.
    repeats: dict[str, dict[str, Any]] = {name: {"name": name} for name in changes}
    searches: dict[str, Search] = {}
    for name, change in changes.items():
        try:
            problem, repeats[name]["value"] = change(primary.problem)
            # The test of each CpG does not depend on the seed.
            searches[name] = plan_search(problem, detail="none" if name == "seed" else "tests")
        except InputError as error:
            repeats[name]["not_run"] = public(error.message)

    found_again: list[Flags] = []
    columns: dict[str, pd.Series] = {}
    every_fits = run_searches(list(searches.values()), scanner)
    for name, search in reversed(searches.items()):  # the factors' columns last, to spare memory
        give_back_memory()
        try:
            again = Findings.of(search, every_fits.pop())
        except InputError as error:
            repeats[name]["not_run"] = public(error.message)
            continue
        repeats[name] |= {
            "stabilized": again.interval,
            "p_value": again.p_value,
            "significant": again.significant,
        }
        if name != "seed":
            repeats[name] |= {"n_holm": again.count("p_holm"), "n_fdr": again.count("fdr")}
            found_again.append(_found_again(primary, again))
        if name == "factors":
            columns |= _factor_columns(primary, again)
    if found_again:
        columns["held"] = pd.Series(np.all(found_again, axis=0), dtype="boolean")
    checks = _judge(primary, [Repeat(**one) for one in repeats.values()], columns.get("held"))
    robustness = Robustness(**dict(checks), verdict=wording.verdict(checks, feature))
    return Part({"robustness": robustness}, columns)


def _with_factors(problem: Problem, factors: HiddenFactors) -> tuple[Problem, int]:
    if not factors.count:
        raise InputError(
            "No factor could be estimated: the matrix is too small, or shows no broad pattern."
        )
    if problem.method.factors:
        raise InputError("The primary analysis already adjusts for them.")
    return replace(problem, subjects=factors.adjusted), factors.count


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


def _found_again(primary: Findings, again: Findings) -> Flags:
    """For each primary discovery: whether the repeat finds it too, in the same direction."""
    found = primary.discoveries
    signs = [np.sign(one.fits.paths(found)["effect"]) for one in (primary, again)]
    return np.asarray(np.isin(found, again.discoveries) & (signs[0] == signs[1]))


def _factor_columns(primary: Findings, again: Findings) -> dict[str, pd.Series]:
    """Give every CpG's effect and adjusted p-values in the repeat, in the primary order."""
    order = primary.tests.cpgs
    ranks = np.empty(len(primary.problem.priority), np.int32)
    ranks[again.tests.cpgs] = np.arange(len(order), dtype=np.int32)
    ranks = ranks[order]
    effect, p_holm, fdr = np.empty((3, len(order)))
    for start in range(0, len(order), _CPGS_A_BATCH):
        batch = slice(start, start + _CPGS_A_BATCH)
        effect[batch] = again.fits.paths(order[batch])["effect"]
        p_holm[batch] = again.tests.p_values.at("p_holm", ranks[batch])
        fdr[batch] = again.tests.p_values.at("fdr", ranks[batch])
    columns = {"effect_factors": effect, "p_holm_factors": p_holm, "fdr_factors": fdr}
    return {name: pd.Series(values, copy=False) for name, values in columns.items()}


def _judge(primary: Findings, repeats: list[Repeat], held: pd.Series | None) -> RepeatChecks:
    """Sum up the repeats. `held` has a flag for each discovery, if any repeat tested them."""
    ran = [repeat for repeat in repeats if repeat.not_run is None]
    n_found = len(primary.discoveries)
    stabilized_held, n_held = None, None
    outcomes = []
    if ran and primary.significant:
        stabilized_held = all(repeat.significant for repeat in ran)
        outcomes.append(stabilized_held)
    if held is not None and n_found:
        n_held = int(held.sum())
        outcomes += held.tolist()
    if not outcomes:
        status = "not checked"
    elif all(outcomes):
        status = "held"
    elif any(outcomes):
        status = "partly held"
    else:
        status = "not confirmed"
    return RepeatChecks(
        status=status,
        stabilized_held=stabilized_held,
        n_cpgs_found=n_found,
        n_cpgs_held=n_held,
        repeats=repeats,
    )
