"""From replicates to rates, each with its Monte Carlo standard error."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from omicsmed import __version__
from omicsmed._limits import LEVEL
from omicsmed.simulate.ledger import Entry
from omicsmed.simulate.replicate import Record
from omicsmed.simulate.scenarios import DRAWN, POWER, SCENARIOS

_BEFORE_VERSIONS_WERE_KEPT = "0.1.0"


class Tables(NamedTuple):
    """All that a folder's replicates show."""

    summary: pd.DataFrame  # a row per entry and estimator
    per_cpg: pd.DataFrame  # a row per entry and adjustment for multiplicity
    estimates: pd.DataFrame  # a row per replicate and estimator


def tabulate(entries: Iterable[Entry]) -> Tables:
    """Summarise entries, of which at least one has an analysed replicate."""
    summary, per_cpg, estimates = [], [], []
    for entry in sorted(entries, key=_place):
        analysed = [record for record in entry.records if "refused" not in record]
        if not analysed:
            continue
        labels = {"scenario": label(entry), "n": entry.definition["n"], "p": entry.definition["p"]}
        shared = labels | {
            "replicates": len(analysed),
            "refused": len(entry.records) - len(analysed),
            "censored": np.mean([record["censored"] for record in analysed]),
        }
        rows = _long(analysed, "estimates")
        rows["z"] = (rows["estimate"] - rows["truth"]) / rows["se"]
        estimates.append(rows.assign(**labels)[[*labels, *rows.columns]])
        summary += _grouped(rows, ["adjusted", "factors", "influence", "estimator"], shared)
        per_cpg += _grouped(_long(analysed, "discoveries"), ["adjusted", "factors", "test"], shared)
    tables = pd.DataFrame(summary), pd.DataFrame(per_cpg), pd.concat(estimates, ignore_index=True)
    return Tables(*(table[[*table.columns.drop("factors"), "factors"]] for table in tables))


def label(entry: Entry) -> str:
    """The scenario's name, with whatever else a user can vary besides n and p."""
    given = entry.definition
    words = [] if given["name"] == POWER else [given["name"]]
    if "checksum" in given:
        words.append(given["checksum"][:6])
    if given.get("confounder"):
        words.append(f"confounder={given['confounder']} confounding={given['confounding']:g}")
    if given["name"] in (POWER, DRAWN):
        words += [f"zeta={zeta:g} beta={beta:g}" for zeta, beta in given["leading"][:1]]
        words.append(
            f"mediators={len(given['leading'])} exposed={given['exposed_share']:g} "
            f"censoring={given['censoring']:g} direct={given['direct']:g}"
        )
    if given["name"] == POWER:
        words.append(f"correlation={given['correlation']:g}")
    if (version := given.get("omicsmed", _BEFORE_VERSIONS_WERE_KEPT)) != __version__:
        words.append(f"(omicsmed {version})")
    return " ".join(words)


def heading(scenario: str, adjusted: bool, factors: str) -> str:
    """A scenario's label, with how its cohorts were analysed."""
    with_factors = ", with factors" if factors == "auto" else f", with {factors} factors"
    return scenario + ", adjusted" * bool(adjusted) + with_factors * (factors != "0")


def _place(entry: Entry) -> tuple[int, str, int, int]:
    names, given = list(SCENARIOS), entry.definition
    rank = names.index(given["name"]) if given["name"] in names else len(names)
    return rank, label(entry), given["n"], given["p"]


def _long(records: list[Record], field: str) -> pd.DataFrame:
    return pd.DataFrame(
        {"replicate": record["replicate"], "factors": "0"} | row
        for record in records
        for row in record[field]
    )


def _grouped(rows: pd.DataFrame, keys: list[str], shared: Record) -> list[Record]:
    rates = _discovery_rates if "test" in keys else _estimate_rates
    return [
        shared | dict(zip(keys, values, strict=True)) | rates(group)
        for values, group in rows.groupby(keys, sort=False)
    ]


def _estimate_rates(rows: pd.DataFrame) -> Record:
    truth = rows["truth"]
    return {
        "truth": truth.mean(),
        **_mean("rejected", rows["p_value"] <= LEVEL),
        **_mean("coverage", (rows["lower"] <= truth) & (truth <= rows["upper"])),
        **_mean("width", rows["upper"] - rows["lower"]),
        **_mean("estimate", rows["estimate"]),
        "z_mean": rows["z"].mean(),
        "z_sd": rows["z"].std(),
        **_mean("upper_coverage", truth <= rows["upper"]),
        **_mean("upper", rows["upper"]),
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
