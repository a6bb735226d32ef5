"""The answer of each kind of result: what it says, and that it never contradicts itself."""

import math
from functools import partial
from itertools import product

import pytest
import result_variants as v
from result_variants import changed, fields, inside, leads, total

from omicsmed.result.answer import Answer

ONE = (1.0, -0.3)  # a lead's ζ and indirect effect


@pytest.fixture(scope="module")
def answer_to(finding):
    """Answer for a sound finding after some changes. The exposure halves survival time."""
    base = changed(finding.record, v.significant, total(v.HALVED), fields(failed_checks=[]))
    return lambda *changes: Answer.of(changed(base, *changes))


def test_a_finding_that_held(answer_to):
    answer = answer_to(leads(ONE, (-1.0, -0.2), (0.5, 0.1), associated=472))
    assert answer.lines == [
        "Evidence that smoking affects overall survival through 3 CpGs.",
        "Does the exposure change the outcome? Yes. Survival time is 50% shorter in the exposed "
        "(90% interval 45% to 55%).",
        "Is any of it mediated? Yes: the primary (stabilized) test is significant (p = 0.0001). "
        "Through the strongest CpG alone, survival time among the exposed is 26% shorter (18% to "
        "33%).",
        "Through which CpGs? The exposure raises methylation at cg00000000 (GENE0) and lowers it "
        "at cg00000001 (GENE1), which shortens survival time. It raises methylation at cg00000002 "
        "(GENE2), which lengthens survival time. 472 others are only associated, not shown to "
        "mediate.",
        "What could undo this? The finding held when the same samples were reanalysed, but an "
        "unmeasured confounder could explain it.",
    ]


def test_the_line_under_it_says_how_the_variables_were_read(answer_to, finding):
    record = finding.record
    labels = inside("settings", labels={"smoking": "Tobacco", "gender": "sex"})
    assert answer_to(labels, inside("cohort", time_unit="days"), fields(horizon=1825)).cohort == (
        f"200 samples, 80 exposed (Tobacco is current, against never), {record.n_events} events "
        "(OS is 1); 100 CpGs. Follow-up is cut at 1,825 days. Adjusted for age and sex."
    )
    assert f"{record.n_events} cases (RA is 1)" in answer_to(v.two_valued).cohort
    assert "100 regions with 400 of 900 CpGs" in answer_to(v.regions).cohort


@pytest.mark.parametrize(
    ("change", "caution"),
    [
        (v.not_held, "no longer significant with"),
        (v.entangled, "explain 79% of the exposure"),
        (v.separated, "nearly separate"),
        (v.unchecked, "not checked by repeating"),
        (v.case_control, "can fake mediation"),
        (fields(failed_checks=["poor overlap"]), "differ too much in their covariates"),
        (leads(ONE, ONE, held=False), "None of the 2 CpGs was confirmed"),
        (leads(ONE, held=None), "The CpG was not confirmed"),
    ],
)
def test_a_grave_caution_makes_a_finding_tentative_and_comes_first(answer_to, change, caution):
    answer = answer_to(change, inside("cohort", warnings=["A doubt."]))
    assert answer.verdict.startswith("Tentative evidence")
    assert answer.mediation.reply.startswith("Possibly")
    assert caution in answer.cautions.reply.split(". ")[0]


def test_a_significant_test_without_a_lead_names_no_cpg(answer_to):
    for associated in (0, 291):
        answer = answer_to(leads(associated=associated))
        assert answer.verdict.startswith("Inconclusive")
        assert answer.cautions.reply.startswith("A correlated CpG or a hidden confounder may be")
        assert "cg0" not in " ".join(answer.lines)
    assert answer.leads.reply.startswith("None can be named. 291 CpGs are only associated")


def test_leads_without_the_primary_test_are_candidates(answer_to):
    answer = answer_to(v.not_significant, leads(ONE, ONE))
    assert answer.verdict.startswith("Inconclusive: 2 CpGs may link smoking to overall survival")
    assert answer.leads.reply.startswith("Candidates only.")


def test_associated_cpgs_alone_are_no_evidence(answer_to):
    answer = answer_to(v.not_significant, leads(associated=291))
    assert answer.verdict.startswith("No evidence of mediation")


def test_a_null_result_of_a_test_that_can_err_either_way_cannot_tell(answer_to):
    answer = answer_to(v.not_significant, leads(associated=291), v.entangled, v.separated)
    assert answer.verdict.startswith("Cannot tell")
    assert "79%" in answer.cautions.reply
    assert "nearly separate" in answer.cautions.reply


@pytest.mark.parametrize(
    ("effect", "upper", "little", "said"),
    [
        (total(-0.5), 0.052, False, "one CpG carries more than 11% of the total effect"),
        (total(-0.5), 0.3, True, "could still carry up to 60% of the total effect"),
        (total(-0.5), 0.8, True, "could still carry the whole effect"),
        (total(-0.5), 50, True, "too wide"),
        (total(-0.09), 0.02, False, "one CpG shortens survival time by more than 2%"),
        (total(-0.054), 0.053, True, "by up to 5.2%, enough to explain all of the total effect"),
        (total(-0.054), 0.04, True, "enough to explain most of the total effect"),
        (total(0.01), 0.3, True, "lengthen survival time by up to 35%, enough to explain all"),
    ],
)
def test_a_null_result_is_set_against_the_total_effect(answer_to, effect, upper, little, said):
    answer = answer_to(v.null(upper), effect)
    assert ("little is ruled out" in answer.verdict) == little
    assert said in answer.mediation.reply


def test_a_p_value_below_5_per_cent_that_is_not_significant_shows_its_threshold(answer_to):
    answer = answer_to(v.null(0.4), fields(confidence=0.95, p_value=0.03))
    assert "p = 0.03, not below 0.025" in answer.conclusion


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ([total(0.02, p_value=0.7)], "possible without a clear total effect"),
        ([total(0.5)], "shorter (18% to 33%), against the total effect"),
        ([total(0.5), v.not_significant], "shortens survival time, against the total effect"),
        ([total(-0.25)], "about the whole effect"),
        ([total(-0.05, 0.02)], "other paths partly offset"),
        ([inside("leader", cpg="cg7")], "rests most on cg7, which is not among those named"),
    ],
)
def test_what_would_seem_a_contradiction_is_explained(answer_to, changes, said):
    assert said in " ".join(answer_to(leads(ONE), *changes).lines)


@pytest.mark.parametrize(
    ("changes", "reply"),
    [
        ([total(math.log(3))], "Yes. Survival time is 3 times as long in the exposed"),
        ([total(math.log(2))], "(90% interval 81% longer to 2.2 times as long)"),
        ([total(-0.05, p_value=0.4)], "Not clearly. Survival time is 4.9% shorter"),
        ([total(-0.05, p_value=0.4)], "14% shorter to 5.1% longer"),
        ([total(-0.11, p_value=0.07)], "Perhaps."),
        ([v.in_days, total(-108.4, 50)], "is 108 days shorter in the exposed (90% interval 58 to"),
        ([v.two_valued, total(0.054, 0.02)], "The risk of RA is 5.4 percentage points higher"),
        ([v.measured, total(-1.5)], "The mean of RA is 1.5 lower"),
        ([v.dose], "50% shorter for a rise of 10 in smoking"),
        ([fields(n_factors=3)], "in the exposed, given the hidden factors"),
    ],
)
def test_the_total_effect_is_in_the_units_of_the_question(answer_to, changes, reply):
    assert reply in answer_to(*changes).total.reply


def test_older_formats_name_no_mediator(stored):
    for result in stored.values():
        answer = Answer.of(result.record)
        assert answer.verdict.startswith("Tentative evidence")
        assert answer.leads.reply.startswith("Not settled.")
        assert "run the study again" in answer.cautions.reply
    null = changed(stored[1].record, partial(v.not_significant, upper=0.01))
    answer = Answer.of(changed(null, inside("cpg_tests", n_fdr=0, n_holm=0)))
    assert "does not cover every CpG" in answer.mediation.reply


def test_every_combination_is_short_and_consistent(answer_to):
    same = fields()
    many = [(1.0, -0.3), (-1.0, -0.2), (1.0, 0.2)] * 4
    labels = {"smoking": "Current tobacco smoking", "RA": "rheumatoid arthritis"}
    combinations = product(
        [leads(), leads(associated=1234), leads(ONE), leads(*many, held=False, associated=1234)],
        [same, v.not_significant, v.not_held, v.unchecked],
        [same, total(0.02, p_value=0.7), total(0.5)],
        [same, lambda record: changed(record, v.separated, v.entangled, v.case_control)],
        [same, v.in_days, v.two_valued, v.measured, v.dose, v.expression, v.regions],
    )
    for changes in combinations:
        answer = answer_to(*changes, inside("settings", labels=labels))
        text = " ".join(answer.lines)
        assert len(text.split()) <= 150, text
        assert all(row.reply.endswith(".") for row in answer.rows), text
        names_cpgs = "cg00000000" in answer.leads.reply
        finds_none = "not significant" in answer.mediation.reply
        claims_nothing = answer.verdict.startswith(("No evidence", "Cannot tell"))
        assert claims_nothing == (finds_none and not names_cpgs), text
        assert (answer.strength in ("firm", "tentative")) == (names_cpgs and not finds_none), text
        assert answer.mediation.reply.startswith("Yes") == (answer.strength == "firm"), text
        assert answer.strength == "firm" or "finding held" not in text, text
        if changes[-1] in (v.expression, v.regions):
            assert "CpG" not in text
        if changes[-1] in (v.two_valued, v.measured):
            assert "survival" not in text.lower()
