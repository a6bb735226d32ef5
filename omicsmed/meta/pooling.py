"""From the cohorts' tables of CpGs to the pooled table and the replication of the leads.

docs/method.md: "Several cohorts".
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from omicsmed._compiled import Floats
from omicsmed._errors import InputError
from omicsmed._limits import LEVEL
from omicsmed.io.probes import EPIC_V2_SUFFIX
from omicsmed.io.tables.annotation import ANNOTATION_COLUMNS
from omicsmed.meta.members import PATHS, CohortResult
from omicsmed.schemas.combined import CONFIDENCE, ReplicatedLead
from omicsmed.schemas.result import Interval
from omicsmed.stats import multiple
from omicsmed.stats.meta_analysis import Pooled, pool, replication_p_values
from omicsmed.stats.paths import Coefficient, sobel_se

_Z = -float(ndtri((1 - CONFIDENCE) / 2))


def on_shared_ids(members: Sequence[CohortResult]) -> list[pd.DataFrame]:
    """Index each cohort's CpGs by the ids that join them.

    EPIC v2's suffixes are dropped unless every cohort has them. Of a CpG's replicate probes the
    first by id then stands for it, as to take the best would bias the tests.
    """
    plain = [_plain(member.cpgs.index) for member in members]
    has_suffixes = [not ids.equals(one.cpgs.index) for ids, one in zip(plain, members, strict=True)]
    if all(has_suffixes):
        return [member.cpgs for member in members]
    tables = []
    for member, suffixed in zip(members, has_suffixes, strict=True):
        table = member.cpgs
        if suffixed:
            table = table.sort_index()
            table = table.set_axis(_plain(table.index))
            table = table[~table.index.duplicated()]
        tables.append(table)
    return tables


def pooled_cpgs(tables: Sequence[pd.DataFrame], weighted: bool) -> pd.DataFrame:
    """Pool and test every CpG that two or more cohorts have, the strongest evidence first.

    `weighted` says whether any cohort has case-control weights.
    """
    n_cohorts = pd.Series(np.concatenate([table.index for table in tables])).value_counts()
    n_cohorts = n_cohorts[n_cohorts > 1].sort_index()  # so that ids decide ties
    if n_cohorts.empty:
        examples = " and ".join(repr(table.index[0]) for table in tables[:2] if len(table))
        raise InputError(
            f"No CpG is in two of these results. Their ids look like {examples}: check that the "
            "matrices name their rows alike."
        )
    ids = n_cohorts.index
    zeta, beta = _pooled_paths([table[PATHS].reindex(ids) for table in tables])
    effect, effect_se = _product(zeta.value, zeta.se, beta.value, beta.se)
    p_zeta, p_beta = zeta.p_two_sided, beta.p_two_sided
    columns = {
        "cpg": ids,
        **_annotation(tables, ids),
        "effect": effect,
        "effect_se": effect_se,
        "zeta": zeta.value,
        "zeta_se": zeta.se,
        "beta": beta.value,
        "beta_se": beta.se,
        "p_zeta": p_zeta,
        "p_beta": p_beta,
        "p_joint": np.maximum(p_zeta, p_beta),
        "n_cohorts": n_cohorts.to_numpy(),
        "p_heterogeneity_zeta": zeta.p_heterogeneity,
        "p_heterogeneity_beta": beta.p_heterogeneity,
    }
    pooled = pd.DataFrame(columns).sort_values("p_joint", kind="stable", ignore_index=True)
    ascending, after_p_joint = pooled["p_joint"].to_numpy(), list(columns).index("p_joint") + 1
    fdr = multiple.composite_fdr(ascending, multiple.null_shares(p_zeta, p_beta, weighted))
    pooled.insert(after_p_joint, "p_holm", multiple.holm(ascending))
    pooled.insert(after_p_joint + 1, "fdr", fdr)
    return pooled


def replicate_leads(first: CohortResult, others: Sequence[pd.DataFrame]) -> list[ReplicatedLead]:
    """Test the first cohort's leads in the `others`, which are indexed by the shared ids."""
    found = first.cpgs.reindex(first.leads).dropna(subset=PATHS)
    again = []
    for table in others:
        ids = found.index.where(found.index.isin(table.index), _plain(found.index))
        again.append(table[PATHS].reindex(ids))
    zeta, beta = _pooled_paths(again)
    signs = found["zeta"].to_numpy(), found["beta"].to_numpy()
    p_values, p_holm = replication_p_values(zeta, beta, *signs)
    in_others = _intervals(zeta.value, zeta.se, beta.value, beta.se)
    by_cohort = [_intervals(*rows[PATHS].to_numpy().T) for rows in (found, *again)]
    overall_zeta, overall_beta = _pooled_paths([found, *again])
    return [
        ReplicatedLead(
            cpg=cpg,
            gene=found["gene"].iloc[k],
            by_cohort=[intervals[k] for intervals in by_cohort],
            others=in_others[k],
            p_value=_or_none(p_values[k]),
            p_holm=_or_none(p_holm[k]),
            replicated=None if in_others[k] is None else bool(p_holm[k] <= LEVEL),
            p_heterogeneity_zeta=_or_none(overall_zeta.p_heterogeneity[k]),
            p_heterogeneity_beta=_or_none(overall_beta.p_heterogeneity[k]),
        )
        for k, cpg in enumerate(found.index)
    ]


def _plain(ids: pd.Index) -> pd.Index:
    return ids.str.replace(EPIC_V2_SUFFIX, "", regex=True)


def _pooled_paths(tables: Sequence[pd.DataFrame]) -> tuple[Pooled, Pooled]:
    """Pool ζ and β over tables that list the same CpGs in the same order."""
    stacked = {name: np.array([table[name] for table in tables], float) for name in PATHS}
    return pool(stacked["zeta"], stacked["zeta_se"]), pool(stacked["beta"], stacked["beta_se"])


def _product(zeta: Floats, zeta_se: Floats, beta: Floats, beta_se: Floats) -> tuple[Floats, Floats]:
    """Return βζ and Sobel's standard error of it."""
    return zeta * beta, sobel_se(Coefficient(zeta, zeta_se), Coefficient(beta, beta_se))


def _intervals(
    zeta: Floats, zeta_se: Floats, beta: Floats, beta_se: Floats
) -> list[Interval | None]:
    intervals: list[Interval | None] = []
    for effect, se in zip(*_product(zeta, zeta_se, beta, beta_se), strict=True):
        if np.isnan(effect):
            intervals.append(None)
        else:
            intervals.append(
                Interval(estimate=effect, lower=effect - _Z * se, upper=effect + _Z * se)
            )
    return intervals


def _annotation(tables: Sequence[pd.DataFrame], ids: pd.Index) -> dict[str, object]:
    """Take each CpG's annotation, whole, from the first cohort that has any for it."""
    annotations = pd.concat(
        table[ANNOTATION_COLUMNS].astype(dict.fromkeys(["gene", "chrom", "island"], object))
        for table in tables
    )
    known = annotations[(annotations["gene"] != "") | (annotations["chrom"] != "")]
    rows = known[~known.index.duplicated()].reindex(ids)
    rows = rows.fillna({"gene": "", "chrom": "", "island": ""})
    return {name: rows[name].array for name in ANNOTATION_COLUMNS}


def _or_none(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
