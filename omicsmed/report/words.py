"""Numbers and findings in words, the same for the terminal, the page and Prefect."""

import math

from omicsmed.analysis.wording import p as p
from omicsmed.schemas.result import CpgEffect, Effect, Interval, Result

CITATION = (
    "Huang T-J, Liu Z, McKeague IW. Post-selection inference for high-dimensional mediation "
    "analysis with survival outcomes. arXiv:2408.06517."
)


def signed(value: float | None) -> str:
    """An effect with its sign."""
    return "-" if value is None or math.isnan(value) else f"{value:+.3f}"


def percent(share: float) -> str:
    """A share such as a confidence level, unrounded."""
    return f"{100 * share:.6g}%"


def limits(interval: Interval, digits: int = 3) -> str:
    """An interval's two ends."""
    return f"{interval.lower:.{digits}f} to {interval.upper:.{digits}f}"


def time_column(result: Result) -> str:
    """The time column, without the file that it is in."""
    return result.cohort.columns["time"].rsplit(" in ", 1)[0]


def horizon(result: Result) -> str:
    """The horizon with what is known of its unit."""
    return f"{result.horizon:g} (in the unit of {time_column(result)})"


def cpg_tests(result: Result) -> str:
    """What the tests of single CpGs found."""
    tests = result.cpg_tests
    if not tests.n_holm and not tests.n_fdr:
        return "No single CpG is significant after correction for multiple testing."
    return (
        f"CpGs that are significant on their own: {tests.n_holm:,} at a family-wise error rate "
        f"of 5%, {tests.n_fdr:,} at a false discovery rate of 5%."
    )


def comparisons(result: Result) -> list[tuple[str, Effect]]:
    """The secondary estimates, labelled."""
    rows: list[tuple[str, Effect]] = [("Total effect of the exposure", result.total_effect)]
    rows += [
        (f"Direct effect beside {top.cpg}", result.direct_effect) for top in result.top_cpgs[:1]
    ]
    rows.append((f"Bonferroni one-step, {_named(result.bonferroni)}", result.bonferroni))
    return rows + [(f"Chosen in advance, {_named(one)}", one) for one in result.named_cpgs]


def methods(result: Result) -> str:
    """A paragraph for a paper's methods section."""
    settings, cohort = result.settings, result.cohort
    scores = "rank-based normal scores" if settings["transform"] == "normal-score" else "z-scores"
    adjusted = "without adjustment for covariates"
    if settings["covariates"]:
        adjusted = f"adjusting for {', '.join(settings['covariates'])}"
    dropped = "; ".join(f"{why}: {n:,}" for why, n in result.dropped_cpgs.items() if n)
    return (
        f"We tested whether DNA methylation mediates the effect of {settings['exposure']} "
        f"({', '.join(cohort.exposed_levels)} against {', '.join(cohort.unexposed_levels)}) on "
        f"survival in {result.n_samples:,} samples ({result.n_exposed:,} exposed, "
        f"{result.n_events:,} events), {adjusted}. {result.n_cpgs:,} CpGs were converted to "
        f"{scores}{dropped and f' after exclusions ({dropped})'}, with gaps set to 0. The "
        f"outcome was log survival time ({time_column(result)}) restricted to "
        f"{result.horizon:g}, with Kaplan-Meier pseudo-values for censoring, which was assumed to "
        "be independent. The largest absolute natural indirect effect through any one CpG was "
        "estimated with the stabilized one-step estimator (Huang, Liu and McKeague, 2024) as "
        f"implemented in omicsmed {result.versions['omicsmed']}, with the {settings['influence']} "
        f"influence function, a train size of {result.train_sizes[0].train_size:,} and "
        f"{settings['orderings']:,} random orderings (seed {settings['seed']}). We report the "
        f"median over orderings, with a {percent(result.confidence)} confidence interval and a "
        "one-sided p-value that are Bonferroni-corrected for the orderings. Single CpGs were "
        "tested for the joint significance of both paths by least squares, with Holm's adjustment "
        "and with false discovery rates under the composite null (Dai, Stanford and LeBlanc, 2022)."
    )


def _named(effect: CpgEffect) -> str:
    return f"{effect.cpg} ({effect.gene})" if effect.gene else str(effect.cpg)
