"""Thresholds and doses, codes for missing values, twin labels and copies of the outcome."""

import numpy as np
import pandas as pd
import pytest

from omicsmed import InputError

PACKS = np.arange(80) * 17 % 61


@pytest.mark.parametrize(
    ("exposed", "unexposed", "yes", "no", "reported"),
    [
        (">20", [], PACKS > 20, PACKS <= 20, [[">20"], ["<=20"]]),
        ("≥ 20.0", [], PACKS >= 20, PACKS < 20, [[">=20"], ["<20"]]),
        ([], "<=20.5", PACKS > 20, PACKS <= 20, [[">20.5"], ["<=20.5"]]),
        ("<15", ">=25", PACKS < 15, PACKS >= 25, [["<15"], [">=25"]]),
        (">15", "0,<12", PACKS > 15, PACKS < 12, [[">15"], ["0", "<12"]]),
    ],
)
def test_a_threshold(build, patients, exposed, unexposed, yes, no, reported):
    cohort = build(patients.assign(smoking=PACKS), exposed=exposed, unexposed=unexposed)
    assert cohort.ids == list(patients["sample"][yes | no])
    assert list(cohort.exposure) == list(yes[yes | no])
    assert [cohort.exposed_levels, cohort.unexposed_levels] == reported


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exposed": ">20,5"}, "decimal point"),
        ({"exposed": ">10", "unexposed": "<30"}, "is in both"),
        ({"exposed": ">200"}, "one group empty"),
        ({"exposed": ">10,<30"}, "one group empty"),
        ({"exposed": ">median"}, "Split it at a threshold"),
        ({"exposed": []}, "`exposure_per`"),
    ],
)
def test_a_threshold_that_cannot_be_used(build, patients, settings, message):
    with pytest.raises(InputError, match=message):
        build(patients.assign(smoking=PACKS), **settings)


def test_a_label_that_looks_like_a_threshold(build, patients):
    labels = np.array(["0", "<20", ">=20", "0"])[patients["smoking"].astype(int) - 1]
    cohort = build(patients.assign(smoking=labels), exposed="<20")
    assert list(cohort.exposure) == list(labels == "<20")


def test_a_dose_keeps_its_own_unit(build, patients):
    cohort = build(patients.assign(smoking=PACKS), exposed=[], exposure_per=10)
    assert list(cohort.exposure) == list(PACKS)
    assert (cohort.exposure.dtype, cohort.exposed_levels, cohort.unexposed_levels) == (
        float,
        [],
        [],
    )


@pytest.mark.parametrize("settings", [{"exposed": ">20"}, {"exposed": [], "exposure_per": 10}])
def test_words_and_codes_among_doses(build, warned, patients, settings):
    assert not warned(patients.assign(smoking=PACKS), **settings)
    assert "smoking is 999" in warned(patients.assign(smoking=[999, *PACKS[1:]]), **settings)
    with pytest.raises(InputError, match=r"line 2: 'heavy' in the exposure 'smoking' is not a num"):
        build(patients.assign(smoking=["heavy", *PACKS[1:]]), **settings)


NO_ANSWERS = ["Prefer not to answer", "Refused", "Don't know", "not recorded", "?", "-3", "99"]
NO_ANSWERS += [
    "Unavailable",
    "Data not provided",
    "Cannot be assessed",
    "Performed but Not Available",
]
NO_ANSWERS += ["[Not Submitted]", "Not Allowed To Collect", "unable to determine", "No record"]


@pytest.mark.parametrize("value", NO_ANSWERS)
def test_no_answer_among_words(warned, patients, value):
    patients["smoking"] = patients["smoking"].map({1: "Never", 2: "Now", 3: "Ex", 4: "Never"})
    patients["OS"] = patients["OS"].map({0: "NED", 1: "DOD"})
    settings = {"exposed": "Now", "event": "OS=DOD", "covariates": "gender"}
    assert not warned(patients, **settings)
    patients.loc[:5, ["smoking", "OS", "gender"]] = value
    text = warned(patients, **settings)
    for fate in ("smoking counts as unexposed", "OS counts as censored", "gender is a level"):
        assert f"{value!r} in {fate}" in text


@pytest.mark.parametrize("value", [-9, -1, 7, 9, 88, 98, "refused"])
def test_no_answer_among_codes(warned, patients, value):
    patients.loc[:5, ["smoking", "OS"]] = value
    text = warned(patients, event="OS=1")
    assert f"'{value}' in smoking counts as unexposed" in text
    assert f"'{value}' in OS counts as censored" in text
    assert "smoking" not in warned(patients, event="OS=1", unexposed="1,3,4")


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (PACKS, -3),
        (PACKS, 777),
        (PACKS + 20, 999.9),
        (PACKS % 2, 9),
        (PACKS % 4, 8),
        (PACKS, -88),
        (PACKS % 5, -1),
        (PACKS % 10, -9),
        (PACKS % 3, -3),
        (93 + PACKS % 7, 999),
    ],
)
def test_a_code_among_a_covariates_numbers(warned, patients, values, code):
    table = patients.assign(x=[code] * 4 + list(values[4:]))
    assert f"x is {code} for 4 samples" in warned(table, covariates="x")


@pytest.mark.parametrize(
    "values",
    [
        *(
            PACKS - 3,
            PACKS - 30,
            PACKS + 39,
            PACKS % 3 - 1,
            PACKS % 5 - 2,
            PACKS % 10,
            PACKS % 9 + 1,
        ),
        *(93 + PACKS % 7, 95 + PACKS % 5, 91 + 2 * (PACKS % 5), 84 + PACKS % 5, PACKS % 7 - 3),
        *(np.minimum(PACKS + 50, 99), PACKS * 10**7 + 10**8 + np.arange(80), [*PACKS[1:] % 4, 8]),
    ],
)
def test_numbers_that_are_no_codes(warned, patients, values):
    assert not warned(patients.assign(x=values), covariates="x")


def test_several_negative_codes_in_a_count(warned, patients):
    children = [-1] * 3 + [-2] * 3 + list(np.array([0, 0, 0, 1, 1, 2, 3, 4])[PACKS[6:] % 8])
    text = warned(patients.assign(x=children), covariates="x")
    assert "x is -1 for 3 samples" in text
    assert "x is -2 for 3 samples" in text


def cycled(labels):
    return [labels[at] for at in PACKS % len(labels)]


@pytest.mark.parametrize(
    "labels",
    [
        ("male", "M", "female", "F"),
        ("woman", "Female", "male"),
        ("yes", "1", "no"),
        ("ex-smoker", "Former", "never"),
        ("pos", "Positive", "negative"),
        ("Luminal A", "LuminalA", "Basal"),
        ("G2", "Grade II", "G3"),
    ],
)
def test_one_level_spelled_two_ways(warned, patients, labels):
    text = warned(patients.assign(x=cycled(labels)), covariates="x")
    assert "x seems to spell one value in several ways" in text
    assert all(repr(label) in text for label in labels[:2])


@pytest.mark.parametrize(
    "labels",
    [
        ("A", "B", "AB", "O"),
        ("A", "B", "C", "Control"),
        ("ER+", "ER-"),
        ("typical", "atypical"),
        ("never smoker", "smoker", "former smoker"),
        ("T1", "T1a", "T2"),
        ("<5", ">5"),
        ("Never", "Current", "Former, duration not recorded"),
        ("Performed", "Not performed", "Planned"),
        ("Not detected", "Low", "High"),
        ("Unrelated", "Unstable", "Not otherwise specified", "United States"),
        ("no response", "partial response", "complete response"),
    ],
)
def test_levels_that_are_distinct(warned, patients, labels):
    assert not warned(patients.assign(x=cycled(labels)), covariates="x")


def test_a_twin_of_a_named_value_falls_to_the_other_side(warned, patients):
    table = patients.assign(smoking=cycled(("Current", "current smoker", "Never")))
    assert "smoking seems to spell" in warned(table, exposed="Current")
    assert not warned(table, exposed="Current,current smoker")
    table = patients.assign(OS=cycled(("Dead", "Deceased", "Alive")))
    assert "OS seems to spell" in warned(table, event="OS=Dead")


@pytest.mark.parametrize(
    ("name", "first"),
    [("Sentrix_ID", 209900110001), ("x", 5684819001), ("Sample_Plate", 1), ("batch", 1)],
)
def test_a_chip_or_a_batch_is_not_a_quantity(warned, patients, name, first):
    table = patients.assign(**{name: first + PACKS % 6})
    assert f"{name} seems to hold codes" in warned(table, covariates=name)
    assert not warned(table, covariates=name, categorical=name)


def test_rounded_chips_are_not_batches(build, patients):
    table = patients.assign(Slide=cycled(("2.099E+11", "2.04E+11")))
    with pytest.raises(InputError, match="rounded the chip numbers in 'Slide'"):
        build(table, covariates="Slide", categorical="Slide")


@pytest.mark.parametrize(
    "copy",
    [
        lambda time, dead: (time / 30.4).round(1),
        lambda time, dead: (time / 365).round(),
        lambda time, dead: np.log(time),
        lambda time, dead: np.where(time > 700, "long", "short"),
        lambda time, dead: np.where(dead, "Dead", "Alive"),
        lambda time, dead: [0, 1, *(1 - dead[2:])],
    ],
)
def test_a_copy_of_the_outcome(build, patients, copy):
    table = patients.assign(x=copy(patients["OS.time"].astype(float), patients["OS"].astype(int)))
    with pytest.raises(InputError, match="the covariate 'x' seems to be a copy"):
        build(table, covariates="x")


def test_what_goes_with_the_outcome_without_being_a_copy(warned, patients):
    rng = np.random.default_rng(0)
    table = patients.assign(
        risk=patients["OS.time"] + rng.normal(0, 200, 80),
        nodes=patients["OS"].where(patients.index > 14, 1),
        baseline=patients["age"] + rng.normal(0, 1, 80),
    )
    assert not warned(table, covariates=["risk", "nodes"])
    assert not warned(table, outcome="age", covariates="baseline")
    ward = pd.Series(cycled("ab")).where(patients["OS"] == 1, "c")
    assert "ward all but determines the event" in warned(table.assign(ward=ward), covariates="ward")
    assert "PFI seems to be an outcome" in warned(table.assign(PFI=PACKS % 2), covariates="PFI")
