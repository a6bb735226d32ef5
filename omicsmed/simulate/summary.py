"""From replicates to rates, each with its Monte Carlo standard error."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from omicsmed._limits import LEVEL, Record
from omicsmed.simulate.ledger import Cell
from omicsmed.simulate.scenarios import POWER, SCENARIOS


class Tables(NamedTuple):
    """All that a folder's replicates show."""

    summary: pd.DataFrame  # a row per cell and estimator
    per_cpg: pd.DataFrame  # a row per cell and adjustment for multiplicity
    estimates: pd.DataFrame  # a row per replicate and estimator


def tabulate(cells: Iterable[Cell]) -> Tables:
    """Summarise cells, of which at least one has an analysed replicate."""
    summary, per_cpg, estimates = [], [], []
    for cell in sorted(cells, key=_place):
        analysed = [record for record in cell.records if "refused" not in record]
        if not analysed:
            continue
        labels = {"scenario": label(cell), "n": cell.definition["n"], "p": cell.definition["p"]}
        shared = labels | {
            "replicates": len(analysed),
            "refused": len(cell.records) - len(analysed),
            "censored": np.mean([record["censored"] for record in analysed]),
        }
        rows = _long(analysed, "estimates")
        rows["z"] = (rows["estimate"] - rows["truth"]) / rows["se"]
        estimates.append(rows.assign(**labels)[[*labels, *rows.columns]])
        summary += _grouped(rows, ["adjusted", "influence", "estimator"], shared)
        per_cpg += _grouped(_long(analysed, "discoveries"), ["adjusted", "test"], shared)
    return Tables(
        pd.DataFrame(summary), pd.DataFrame(per_cpg), pd.concat(estimates, ignore_index=True)
    )


def label(cell: Cell) -> str:
    """The scenario's name, with whatever else a user can vary besides n and p."""
    given = cell.definition
    if "checksum" in given:
        return f"{given['name']} {given['checksum'][:6]}"
    if given["name"] != POWER:
        return str(given["name"])
    zeta, beta = given["leading"][0]
    return (
        f"zeta={zeta:g} beta={beta:g} mediators={len(given['leading'])} "
        f"exposed={given['exposed_share']:g} censoring={given['censoring']:g} "
        f"direct={given['direct']:g} correlation={given['correlation']:g}"
    )


def _place(cell: Cell) -> tuple[int, str, int, int]:
    names, given = list(SCENARIOS), cell.definition
    rank = names.index(given["name"]) if given["name"] in names else len(names)
    return rank, label(cell), given["n"], given["p"]


def _long(records: list[Record], field: str) -> pd.DataFrame:
    return pd.DataFrame([{"replicate": r["replicate"]} | row for r in records for row in r[field]])


def _grouped(rows: pd.DataFrame, keys: list[str], shared: Record) -> list[Record]:
    rates = _discovery_rates if "test" in keys else _estimate_rates
    return [
        shared | dict(zip(keys, values, strict=True)) | rates(group)
        for values, group in rows.groupby(keys, sort=False)
    ]


def _estimate_rates(rows: pd.DataFrame) -> Record:
    truth = rows["truth"].iloc[0]
    return {
        "truth": truth,
        **_mean("rejected", rows["p_value"] <= LEVEL),
        **_mean("coverage", (rows["lower"] <= truth) & (truth <= rows["upper"])),
        **_mean("width", rows["upper"] - rows["lower"]),
        **_mean("estimate", rows["estimate"]),
        "z_mean": rows["z"].mean(),
        "z_sd": rows["z"].std(),
    }


def _discovery_rates(rows: pd.DataFrame) -> Record:
    right, wrong, mediators = rows["right"], rows["wrong"], rows["mediators"]
    return {
        "mediators": mediators.iloc[0],
        **_mean("family_wise_rate", wrong > 0),
        **_mean("false_discovery_rate", wrong / np.maximum(right + wrong, 1)),
        **_mean("power", right / mediators.where(mediators > 0)),
        "mean_wrong": wrong.mean(),
    }


def _mean(name: str, values: pd.Series) -> Record:
    numbers = values.astype(np.float64)
    return {name: numbers.mean(), f"{name}_se": numbers.std(ddof=0) / np.sqrt(len(numbers))}
