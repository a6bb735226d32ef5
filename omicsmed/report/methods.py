"""A paragraph for a paper's methods section, and its references."""

from omicsmed.report import words
from omicsmed.result.wording import Question, change_made, column, counted
from omicsmed.schemas.result import Result


def paragraph(record: Result) -> str:
    """What was done, and nothing that was not."""
    question = Question.of(record)
    parts = (_design, _response, _estimator, _single_tests, _signals, _repeats)
    return " ".join(filter(None, (part(record, question) for part in parts)))


def references(record: Result) -> list[str]:
    """The works that the paragraph and the page draw on."""
    works = [
        "Huang T-J, Liu Z, McKeague IW. Post-selection inference for high-dimensional mediation "
        "analysis with survival outcomes. arXiv:2408.06517, 2024.",
        "Dai JY, Stanford JL, LeBlanc M. A multiple-testing procedure for high-dimensional "
        "mediation hypotheses. Journal of the American Statistical Association, 2022.",
    ]
    if record.format_version > 1:
        works.append(
            "Cinelli C, Hazlett C. Making sense of sensitivity: extending omitted variable bias. "
            "Journal of the Royal Statistical Society, Series B, 2020."
        )
    return works


def _design(record: Result, question: Question) -> str:
    settings, cohort = record.settings, record.cohort
    contrast = f"{', '.join(cohort.exposed_levels)} against {', '.join(cohort.unexposed_levels)}"
    if per := settings.get("exposure_per"):
        contrast = f"as a number, with effects for a rise of {per:g}"
    counts = [] if record.n_exposed is None else [f"{record.n_exposed:,} exposed"]
    if record.n_events is not None:
        counts.append(counted(record.n_events, "event" if question.is_survival else "case"))
    terms = words.adjusted_for(record)
    adjusted = f"adjusting for {terms}" if terms else "without adjustment for covariates"
    scores = "rank-based normal scores" if settings["transform"] == "normal-score" else "z-scores"
    dropped = "; ".join(f"{why}: {n:,}" for why, n in record.dropped_cpgs.items() if n)
    mediator = "any feature" if question.assay == "the features" else question.assay
    return (
        f"We tested whether {mediator} mediates the effect of {question.exposure} ({contrast}) on "
        f"{words.endpoint(record) if question.is_survival else question.outcome} in "
        f"{record.n_samples:,} samples{' (' + ', '.join(counts) + ')' if counts else ''}, "
        f"{adjusted}. The values of {counted(record.n_cpgs, question.feature)}"
        f"{dropped and f' that remained after exclusions ({dropped})'} were converted to {scores}, "
        "and a missing value was given a score of 0."
        + f" The hidden factors were {_factors(question)}."
        * bool(record.n_factors)
    )


def _factors(question: Question) -> str:
    return (
        f"the {question.feature}s' scores projected on the leading singular vectors of their "
        "residuals given the exposure and any covariates"
    )


def _response(record: Result, question: Question) -> str:
    if question.scale == "mean":
        return f"Effects are differences in {question.quantity}, from linear models."
    if question.scale == "risk":
        return f"Effects are differences in {question.quantity}, from linear probability models."
    return (
        f"The outcome was {'log ' * (question.scale == 'log time')}survival time "
        f"({column(record, 'time')}) restricted to {words.horizon(record)}, with Kaplan-Meier "
        "pseudo-values for censoring, which was assumed to be independent."
        + " Effects are differences in restricted mean survival time."
        * (question.scale == "time")
    )


def _estimator(record: Result, question: Question) -> str:
    settings = record.settings
    text = (
        f"The largest absolute natural indirect effect through any one {question.feature} was "
        "estimated with the stabilized one-step estimator (Huang, Liu and McKeague, 2024) as "
        f"implemented in omicsmed {record.versions['omicsmed']}, with the {settings['influence']} "
        f"influence function, a train size of {record.train_sizes[0].train_size:,} and "
        f"{counted(settings['orderings'], 'random ordering')} (seed {settings['seed']}). We report "
        f"the median over orderings, with a {words.percent(record.confidence)} confidence interval "
        "and a one-sided p-value"
    )
    level = f"The threshold of significance was {(1 - record.confidence) / 2:.6g}."
    if record.format_version == 1:
        return f"{text} that are Bonferroni-corrected for the orderings. {level}"
    return (
        f"{text}. The p-value and the lower limit are Bonferroni-corrected for the orderings; the "
        f"upper limit is the largest of the {question.feature}s' own least-squares upper limits, "
        f"and at least the estimate. {level}"
    )


def _single_tests(record: Result, question: Question) -> str:
    how = "by least squares"
    if words.uses_cox(record):
        how = (
            "(from the exposure by least squares, and to survival by the score test in a Cox model "
            "of the whole follow-up)"
        )
    return (
        f"Single {question.feature}s were tested for the joint significance of both paths {how}, "
        "with Holm's adjustment and with false discovery rates under the composite null (Dai, "
        "Stanford and LeBlanc, 2022), each at 5%."
    )


def _signals(record: Result, question: Question) -> str:
    if not record.signals:
        return ""
    how = "Discoveries were grouped into independent signals by forward selection."
    if record.conditional:
        how = (
            f"Each {question.feature} was tested again given hidden factors and the "
            f"{question.feature}s that predict the outcome. Those at an FDR of 5% are the leads."
        )
    return (
        f"{how} The "
        f"joint effect is the change in the exposure's coefficient when the lead "
        f"{question.feature}s are added, and is not corrected for their selection."
    )


def _repeats(record: Result, question: Question) -> str:
    ran = [one for one in record.robustness.repeats if one.stabilized] if record.robustness else []
    if not ran:
        return ""
    changes = [
        change_made(one) + f" ({_factors(question)})" * (one.name == "factors") for one in ran
    ]
    return (
        f"The analysis was repeated {'; '.join(changes)}. A finding was said to hold if it was "
        "significant in every repeat."
    )
