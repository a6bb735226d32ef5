"""Which column holds the ids, and which shows repeated patients, whatever they are called."""

import numpy as np
import pandas as pd
import pytest

from omicsmed import InputError

RUNNING = np.arange(1, 81)
# A study's own numbers, which overlap with a running number but leave gaps.
GAPPED = RUNNING + 2 + RUNNING // 9
SHUFFLED = np.random.default_rng(0).permutation(RUNNING)


@pytest.fixture
def people(patients):
    return patients.drop(columns="sample")


def texts(numbers):
    return [str(number) for number in numbers]


@pytest.fixture
def quietly_joined(joined):
    def quietly_joined(*tables, **settings):
        cohort = joined(*tables, **settings)
        assert [warning[:4] for warning in cohort.warnings] == ["Only"]
        return cohort

    return quietly_joined


@pytest.mark.parametrize("name", ["study_no", "seqn", "patient_no", "Nummer"])
@pytest.mark.parametrize("other", ["id", "sample", "X"])
def test_the_column_with_all_the_samples_is_taken(quietly_joined, people, name, other):
    table = people.assign(**{other: RUNNING, name: GAPPED})
    quietly_joined(table, ids=texts(GAPPED))


def test_ids_with_a_row_for_each_visit(quietly_joined, build, people):
    table = pd.concat([people.assign(seqn=GAPPED)] * 2)
    quietly_joined(table, ids=texts(GAPPED))
    with pytest.raises(InputError, match=r"id_column=.seqn"):
        build(table.assign(id=range(1, 161)), ids=texts(GAPPED))


def test_a_running_id_that_is_the_matrixs(quietly_joined, people):
    quietly_joined(people.assign(id=RUNNING, seqn=GAPPED), ids=texts(RUNNING))


@pytest.mark.parametrize(
    ("numbers", "ids"), [(SHUFFLED, SHUFFLED), (GAPPED, [*GAPPED, 500])], ids=["both", "neither"]
)
def test_two_columns_that_fit_alike_need_a_choice(quietly_joined, build, people, numbers, ids):
    table = people.assign(id=RUNNING, seqn=numbers)
    with pytest.raises(InputError, match=r"(?=.*id_column=.id\b)(?=.*id_column=.seqn)"):
        build(table, ids=texts(ids))
    quietly_joined(table, ids=texts(ids), id_column="seqn")


def test_ages_and_times_are_no_rivals(quietly_joined, build, people):
    table = people.assign(id=RUNNING, weight=30 + RUNNING * 7 % 50, months=1 + RUNNING * 3 % 60)
    quietly_joined(table[1:], ids=texts(RUNNING), n=79)
    with pytest.raises(InputError, match=r"no samples in common.*plain numbers.*`id_column`"):
        build(people.assign(other=GAPPED + 20), ids=texts(RUNNING))


@pytest.mark.parametrize("id_column", [None, "row names", ""])
def test_row_names_are_a_column(quietly_joined, write, people, id_column):
    table = write(people.set_axis(4_100_000 + 37 * RUNNING)[::-1], index=True)
    cohort = quietly_joined(table, ids=texts(4_100_000 + 37 * RUNNING), id_column=id_column)
    assert cohort.columns["id"] == "row names in clinical.tsv"


def test_row_numbers_count_for_little(quietly_joined, joined, build, warned, write, people):
    numbered = people.set_axis(RUNNING)
    assert "only counts the rows" in warned(write(numbered, index=True), ids=texts(RUNNING))
    assert not warned(write(numbered, index=True), ids=texts(RUNNING), id_column="row names")
    with pytest.raises(InputError, match="no samples in common"):
        build(write(numbered, index=True), ids=texts(GAPPED))
    in_long_form = pd.concat([people.assign(id=RUNNING)] * 2).sort_values("id", ignore_index=True)
    quietly_joined(write(in_long_form, index=True), ids=texts(RUNNING))
    table = write(numbered.assign(id=SHUFFLED), index=True)
    joined(table, ids=texts(SHUFFLED))
    assert "'row names' has 80 of them too" in warned(table, ids=texts(SHUFFLED))


def test_a_shared_patient_column_comes_before_row_numbers(quietly_joined, write, people):
    names = [f"P{n}" for n in RUNNING]
    sheet = pd.DataFrame({"sample": RUNNING, "patient_id": names})
    table = write(people.assign(patient_id=names)[::-1].set_axis(RUNNING), index=True)
    quietly_joined(sheet, table, ids=texts(RUNNING))


def with_second_samples(people, name, spelling):
    table = people.assign(**{name: [spelling.format(n) for n in SHUFFLED]})
    return pd.concat([table, table[:12]]).assign(sample=[f"S{n}" for n in range(92)])


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("icgc_donor_id", "DO{}"),
        ("Kids_First_Participant_ID", "PT_{}X"),
        ("USUBJID", "CDISC-01-{}"),
        ("MRN", "00{}A"),
        ("Tier", "m{}"),
        ("pid", "{}"),
        ("eid", "1000{}"),
    ],
)
def test_any_id_that_repeats_shows_repeated_patients(warned, people, name, spelling):
    table = with_second_samples(people, name, spelling)
    text = warned(table, ids=table["sample"])
    assert "each of 12 patients" in text
    assert f"the column {name};" in text


def test_repeated_patients_with_an_outcome_of_two_values(warned, people):
    table = with_second_samples(people, "MRN", "00{}A")
    assert "each of 12 patients" in warned(table, ids=table["sample"], outcome="OS")


def test_a_patients_samples_may_differ_in_their_times(warned, people):
    table = with_second_samples(people, "icgc_donor_id", "DO{}").assign(
        **{"OS.time": range(9, 101)}
    )
    assert "each of 12 patients" in warned(table, ids=table["sample"])


def test_ids_that_are_not_the_patients(warned, people):
    n = people.index
    table = people.assign(
        sample=[f"S{at}" for at in n],
        family_id=[f"F{at // 2}" for at in n],
        chip_id=[f"2099001{at // 4}" for at in n],
        matched_subject_id=[f"S{at // 2}" for at in n],
        case_id=n // 3,
        well=[f"A{at % 48}" for at in n],
    )
    table["OS.time"] = 30 * (1 + n % 20)
    table["months"] = 1 + n % 20
    assert not warned(table, ids=table["sample"])
    assert not warned(table, ids=table["sample"], outcome="OS")
