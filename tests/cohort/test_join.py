"""Ids, sample types, repeated rows and several tables."""

import numpy as np
import pandas as pd
import pytest

from omicsmed import InputError

COVARIATES = ["age", "gender", "stage"]


def reasons(cohort):
    return dict(zip(cohort.attrition["sample"], cohort.attrition["reason"], strict=True))


def test_a_clean_table(build, patients):
    ids = list(patients["sample"])[::-1]
    cohort = build(patients, ids=ids, covariates=COVARIATES)
    assert cohort.ids == list(patients["sample"])
    assert list(cohort.outcome.time) == list(patients["OS.time"])
    assert list(cohort.outcome.event) == list(patients["OS"] == 1)
    assert list(cohort.exposure) == list(patients["smoking"] == 2)
    assert list(cohort.design) == ["age", "gender[FEMALE]", "stage[II]", "stage[III-IV]"]
    assert list(cohort.design["gender[FEMALE]"]) == list(patients["gender"] == "FEMALE")
    assert cohort.columns["time"] == "OS.time in a.tsv"
    assert cohort.attrition.empty
    assert [warning[:15] for warning in cohort.warnings] == ["Only 80 samples"]


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_columns_and_tables_changes_nothing(build, assert_same, patients, seed):
    patients.loc[3, "age"] = None
    patients.loc[::9, "gender"] = "female"
    ids = [f"{sample}{vial}" for sample in patients["sample"] for vial in "AB"]
    tables = [patients.drop(columns=["OS", "OS.time"]), patients[["sample", "OS", "OS.time"]]]
    mixed = [
        t.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        for t in tables
    ]
    shuffled = np.random.default_rng(seed).permutation(ids).tolist()
    assert_same(
        build(*tables, ids=ids, covariates=COVARIATES),
        build(*mixed[::-1], ids=shuffled, covariates=COVARIATES),
    )


SPELLINGS = {
    "12": lambda sample: sample[:12],
    "15": str,
    "16": lambda sample: f"{sample}A",
    "28": lambda sample: f"{sample}A-11D-1756-05",
    "dots": lambda sample: f"{sample}B-01D-A22B-05".replace("-", "."),
    "lower": str.lower,
}


@pytest.mark.parametrize("in_table", SPELLINGS)
@pytest.mark.parametrize("in_matrix", ["12", "15", "28", "dots"])
def test_barcodes_of_any_length_in_any_column(build, patients, in_table, in_matrix):
    ids = list(map(SPELLINGS[in_matrix], patients["sample"]))
    patients["case"] = patients.pop("sample").map(SPELLINGS[in_table])
    cohort = build(patients[::-1], ids=ids)
    assert cohort.ids == ids
    assert list(cohort.outcome.time) == list(patients["OS.time"])


@pytest.mark.parametrize(
    ("in_matrix", "in_table"),
    [("P-{}", "P-{}"), ("X{}.a", "{}-A"), ("{:04d}", "{}"), ("{}", "{}.0"), ("X{}", "{}")],
)
def test_ids_that_are_not_barcodes(joined, patients, in_matrix, in_table):
    ids = [in_matrix.format(i + 1) for i in range(80)]
    table = patients.assign(sample=[in_table.format(i + 1) for i in range(80)])[::-1]
    table.insert(0, "row", range(1, 81))
    cohort = joined(table, ids=ids)
    assert any("not TCGA barcodes" in note for note in cohort.notes)


def test_ids_that_differ_only_in_punctuation_are_not_confused(build, patients):
    ids = ["a-1", "a.1", *(f"s{i}" for i in range(78))]
    cohort = build(patients.assign(sample=["a-1", "other", *ids[2:]]), ids=ids)
    assert reasons(cohort) == {"a.1": "no clinical record"}


def test_two_columns_of_ids_need_a_choice(build, patients):
    ids = [f"s{i:02d}" for i in range(80)]
    table = patients.assign(sample=ids, matched_id=ids[::-1])
    with pytest.raises(InputError, match=r"'sample', 'matched_id'.*id_column=.matched_id"):
        build(table, ids=ids)
    assert list(build(table, ids=ids, id_column="Sample").outcome.time) == list(patients["OS.time"])
    with pytest.raises(InputError, match="no samples in common"):
        build(table.drop(columns="matched_id"), ids=ids, id_column="gender")
    with pytest.raises(InputError, match=r"no id column 'sampel'.*Did you mean 'sample'"):
        build(table, ids=ids, id_column="sampel")


def test_a_sample_sheet_leads_to_a_table_with_other_ids(build, patients):
    ids = [f"2001234_R{i:02d}C01" for i in range(80)]
    sheet = pd.DataFrame({"Basename": ids, "sample": patients["sample"]})
    cohort = build(sheet[::-1], patients, ids=ids, id_column="sample")
    assert list(cohort.outcome.time) == list(patients["OS.time"])


def test_no_samples_in_common(build, patients):
    with pytest.raises(InputError, match=r"a.tsv has no samples in common.*'GSM1'.*'TCGA-ZZ-0000"):
        build(patients, ids=["GSM1", "GSM2"])


def test_a_repeated_sample_in_the_matrix(build, patients):
    with pytest.raises(InputError, match="'TCGA-ZZ-0001-01' 2 times"):
        build(patients, ids=[*patients["sample"], "TCGA.ZZ.0001.01"])


@pytest.mark.parametrize(
    ("samples", "types"),
    [
        ("primary", {"01"}),
        ("tumour", {"01", "06"}),
        ("normal", {"11"}),
        ("all", {"01", "06", "11"}),
    ],
)
def test_sample_types(build, patients, samples, types):
    patients["sample"] = patients["sample"].str[:12]
    ids = [f"{one}-{code}" for one in patients["sample"] for code in ("11", "06", "01")]
    ids.remove("TCGA-ZZ-0005-01")
    cohort = build(patients, ids=ids, samples=samples)
    assert {sample[-2:] for sample in cohort.ids} == types
    assert len(cohort.ids) == {"primary": 79, "all": 239}.get(samples, 80)
    assert sorted([*cohort.ids, *cohort.attrition["sample"]]) == sorted(ids)
    assert any("each of 80 patients" in text for text in cohort.warnings) == (samples == "all")


def test_normal_samples_cannot_be_told_from_patient_ids(build, patients):
    with pytest.raises(InputError, match='samples="normal"` needs'):
        build(patients, ids=patients["sample"].str[:12], samples="normal")


def test_the_first_complete_vial_by_id_is_used(build, patients):
    second = patients.assign(sample=patients["sample"] + "B", age=patients["age"] + 100)
    first = patients.assign(sample=patients["sample"] + "A")
    first.loc[0, "age"] = None
    table = pd.concat([second, first])
    cohort = build(table, ids=table["sample"], covariates="age")
    assert cohort.ids == [second["sample"][0], *first["sample"][1:]]
    assert list(cohort.design["age"]) == [second["age"][0], *first["age"][1:]]
    assert tuple(cohort.attrition.iloc[1]) == (
        "TCGA-ZZ-0001-01B",
        "another sample of the patient is used",
        "TCGA-ZZ-0001-01A",
    )


def test_a_tumours_row_is_not_lent_to_normal_tissue(build, patients):
    cohort = build(patients, ids=[*patients["sample"], "TCGA-ZZ-0001-11"], samples="all")
    assert reasons(cohort) == {"TCGA-ZZ-0001-11": "no clinical record"}


def test_a_table_of_patients_joins_one_of_samples(build, patients):
    people = patients.drop(columns=["sample", "age"]).assign(PATIENT_ID=range(80))
    ids = [f"T{i:02d}" for i in range(81)]
    samples = pd.DataFrame({"SAMPLE_ID": ids, "PATIENT_ID": [*range(80), 7], "purity": range(81)})
    cohort = build(people[::-1], samples, ids=ids, covariates="purity")
    assert list(cohort.outcome.time) == [*patients["OS.time"], patients["OS.time"][7]]
    assert list(cohort.design["purity"]) == list(range(81))
    assert any("each of 1 patient." in warning for warning in cohort.warnings)


def test_tables_of_different_patients_stack(build, assert_same, patients):
    upper = patients[40:].rename(columns=str.upper)
    cohort = build(patients[:40], upper, covariates="age")
    assert list(cohort.outcome.time) == list(patients["OS.time"])
    assert list(cohort.design.iloc[:, 0]) == list(patients["age"])


def test_repeated_rows_that_agree_collapse(build, assert_same, patients):
    again = patients.assign(gender=patients["gender"].str.lower(), age=None, stage="other")
    again["OS.time"] = again["OS.time"].astype(float)
    settings = {"covariates": ["age", "gender"]}
    assert_same(build(pd.concat([again, patients]), **settings), build(patients, **settings))


def test_rows_that_disagree_name_their_lines(build, patients):
    table = pd.concat([patients, patients[4:5].assign(smoking=2)])
    with pytest.raises(InputError, match=r"'smoking' for 1 sample.*a.tsv, line 6 .*a.tsv, line 82"):
        build(table)


def test_a_repeated_column_that_disagrees(build, patients):
    with pytest.raises(InputError, match="disagree on 'age'"):
        build(pd.concat([patients, patients["age"] + 1], axis=1), covariates="age")


def test_tables_that_disagree_can_be_chosen_between(build, patients):
    later = patients[["sample"]].assign(**{"OS.time": patients["OS.time"] + 9})
    with pytest.raises(InputError, match=r"'a.tsv::OS.time', 'b.tsv::OS.time'"):
        build(patients, later)
    assert list(build(patients, later, time="b.tsv::OS.time").outcome.time) == list(
        later["OS.time"]
    )


def test_a_missing_column_suggests_near_names(build, patients):
    with pytest.raises(InputError, match=r"no column 'gendr' in .*a.tsv. Did you mean 'gender'"):
        build(patients, covariates="gendr")


def test_every_sample_left_out_has_its_reason(build, patients):
    faults = [("OS.time", 0), ("OS.time", -3), ("OS.time", "NA"), ("OS", "")]
    faults += [("smoking", "[Discrepancy]"), ("smoking", 7), ("stage", "Stage X"), ("age", "'--")]
    for row, (column, value) in enumerate(faults):
        patients.loc[row, column] = value
    cohort = build(patients.drop(index=8), covariates=COVARIATES, unexposed="1,3,4")
    assert list(cohort.attrition["sample"]) == list(patients["sample"][:9])
    assert list(cohort.attrition["reason"]) == [
        *["follow-up time of 0 or less"] * 2,
        *("no follow-up time", "no event status", "no exposure value"),
        *("in neither exposure group", "no stage", "no age", "no clinical record"),
    ]
    assert "TCGA-" not in " ".join(cohort.notes + cohort.warnings)


def test_heavy_losses_are_warned_of_and_then_refused(build, patients):
    patients.loc[:24, "age"] = None
    assert any("25 of 80 eligible" in text for text in build(patients, covariates="age").warnings)
    patients.loc[:39, "age"] = None
    with pytest.raises(InputError, match=r"Only 40 samples.*a.tsv, 40 were left out \(no age: 40"):
        build(patients, covariates="age")


def test_a_matrix_without_the_chosen_type(build, patients):
    with pytest.raises(InputError, match="not a normal sample: 80"):
        build(patients, samples="normal")
