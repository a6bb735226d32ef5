"""Ids in other spellings, and sample types that are not in a TCGA barcode."""

import numpy as np
import pandas as pd
import pytest

from omicsmed import InputError
from omicsmed._messages import public, shown

CHIPS = [209900110001 + 9 * (n // 8) for n in range(80)]
POSITIONS = [f"R0{n % 8 + 1}C01" for n in range(80)]


def spelled(pattern):
    return [
        pattern.format(n=n + 1, chip=chip, array=f"{chip}_{at}", gsm=f"GSM{5001 + n}")
        for n, (chip, at) in enumerate(zip(CHIPS, POSITIONS, strict=True))
    ]


@pytest.mark.parametrize(
    ("in_matrix", "in_table", "how"),
    [
        ("X{array}", "/data/{chip}/{array}", "by chip and position"),
        ("{gsm}_{array}", r"D:\idat\{array}_Grn.idat", "by chip and position"),
        ("{gsm}_tumour{n}", "{gsm}", "by GEO accession"),
        ("P{n}", "run{chip}/P{n}_Red.idat.gz", "by file name"),
        ("beta_S{n:03d}", "S{n:03d}", "without the prefix 'beta_' that all of the matrix's"),
        ("S{n:03d}.AVG_Beta", "s{n:03d}", "without the suffix '.AVG_Beta'"),
        ("P-{n}", "lab_P.{n}_T", "without the prefix 'lab_' and the suffix '_T' that all of the t"),
    ],
)
@pytest.mark.parametrize("id_column", [None, "sample"])
def test_ids_in_another_spelling(joined, patients, in_matrix, in_table, how, id_column):
    table = patients.assign(sample=spelled(in_table))[::-1]
    cohort = joined(table, ids=spelled(in_matrix), id_column=id_column)
    assert f"matched to sample in a.tsv {how}" in shown(cohort.notes[0])
    assert "'" not in public(cohort.notes[0]).replace("'s", "")


@pytest.mark.parametrize(
    ("names", "form"),
    [(("Sentrix_ID", "Sentrix_Position"), "{}"), (("Slide", "Array"), "{:.11E}")],
)
def test_a_sample_sheet_of_chips_and_positions(joined, patients, names, form):
    columns = dict(zip(names, ([form.format(chip) for chip in CHIPS], POSITIONS), strict=True))
    joined(patients.assign(**columns)[::-1], ids=spelled("{array}"))
    sheet = pd.DataFrame({"Sample_Name": spelled("P{n}"), **columns})
    people = patients.drop(columns="sample").assign(Sample_Name=spelled("P{n}"))[::-1]
    for settings in ({}, {"id_column": "Sample_Name"}):
        joined(people, sheet, ids=spelled("{array}"), **settings)


@pytest.mark.parametrize("rounded", ["2.099E+11", "2,09900E+11", "2.1e11"])
def test_rounded_chip_numbers(build, patients, rounded):
    table = patients.assign(Slide=rounded, Array=POSITIONS)
    with pytest.raises(InputError, match=r"rounded the chip numbers or ids in 'Slide' to 2"):
        build(table, ids=spelled("{array}"))


@pytest.mark.parametrize(
    ("in_matrix", "in_table"),
    [("T{n}", "N{n}"), ("LUAD_{n}", "LUSC_{n}"), ("V{n}", "{n}"), ("S1{n:02d}", "{n}")],
)
def test_ids_that_only_look_alike(build, patients, in_matrix, in_table):
    with pytest.raises(InputError, match="no samples in common"):
        build(patients.assign(sample=spelled(in_table)), ids=spelled(in_matrix))


def test_a_match_of_bare_numbers_is_warned_of(warned, patients):
    table = patients.assign(sample=spelled("{n}"))
    assert "leaves plain numbers" in warned(table, ids=spelled("Patient {n}"))


def test_only_matches_that_are_one_to_one(build, patients):
    ids = [*spelled("a/P{n}.idat"), "b/P7.idat"]
    table = patients.assign(sample=spelled("P{n}"))
    assert list(build(table, ids=ids).attrition["sample"]) == ["a/P7.idat", "b/P7.idat"]


def test_a_barcode_after_a_prefix_keeps_its_type(joined, patients):
    ids = [f"LUAD_{one}" for one in [*patients["sample"], "TCGA-ZZ-0001-11"]]
    cohort = joined(patients.assign(sample=patients["sample"].str[:12]), ids=ids)
    assert list(cohort.attrition["detail"]) == ["normal tissue (11)"]


def test_target_barcodes(joined, patients):
    people = spelled("TARGET-20-PA{n:04d}")
    ids = [f"{one}-{code}A-01D".replace("-", ".") for code in ("09", "14", "40") for one in people]
    cohort = joined(patients.assign(sample=people)[::-1], ids=ids)
    assert cohort.ids == ids[:80]


def test_patients_under_two_names(joined, patients):
    sheet = pd.DataFrame({"Sample ID": spelled("C3L-{n}-01"), "Case ID": spelled("C3L-{n}")})
    people = patients.drop(columns="sample").assign(**{"cases.submitter_id": sheet["Case ID"]})
    joined(sheet, people[::-1], ids=sheet["Sample ID"])


@pytest.mark.parametrize(
    ("name", "marks"),
    [
        ("diagnoses.diagnosis_is_primary_disease", ("true", "false")),
        ("classification_of_tumor.diagnoses", ("primary", "Prior primary")),
    ],
)
def test_several_diagnoses(build, patients, name, marks):
    earlier = patients[:9].assign(age=20, **{name: marks[1]})
    table = pd.concat([earlier, patients.assign(**{name: [None, marks[0]] * 40})[9:]])
    table = pd.concat([table, patients[:9].assign(**{name: marks[0]})])
    assert list(build(table, covariates="age").design["age"]) == list(patients["age"])


def paired(patients, name, labels):
    """Each patient's tumour, and for twenty of them another sample that sorts before it."""
    table = patients.assign(patient_id=spelled("P{n}"))
    tumours = table.assign(sample=spelled("P{n}b"), **{name: labels[0]})
    return pd.concat([tumours, table.assign(sample=spelled("P{n}a"), **{name: labels[1]})[:20]])


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("sample_type.samples", ("Primary Tumor", "Solid Tissue Normal")),
        ("samples.tissue_type", ("Tumor", "Normal")),
        ("tissue", ("lung adenocarcinoma", "adjacent non-tumour lung")),
        ("source_name_ch1", ("Primary breast cancer", "Tumor-adjacent tissue")),
        ("SAMPLE_TYPE", ("Primary", "Metastasis")),
        ("shortLetterCode", ("TP", "NT")),
        ("Sample_Group", ("Tumour", "Normal")),
        ("type", ("T", "N")),
        ("x", ("Tumor", "Normal")),
        ("Gewebe", ("colon carcinoma", "normal mucosa")),
        ("title", ("Lung tumour 12", "Adjacent lung 12")),
        ("PRS_type", ("Primary", "Recurrent")),
        ("tumor_descriptor", ("Initial CNS Tumor", "Progressive")),
        ("phase", ("Initial CNS Tumor", "Progressive Disease Post-Mortem")),
        ("timepoint", ("Diagnosis", "Relapse")),
        ("code", ("TP", "NT")),
    ],
)
def test_types_in_a_column(build, warned, patients, name, labels):
    table = paired(patients, name, labels)
    for samples in ("primary", "tumour"):
        cohort = build(table, ids=table["sample"], samples=samples)
        assert cohort.ids == sorted(spelled("P{n}b"))
    assert not warned(table, ids=table["sample"])
    assert "each of 20 patients" in warned(table, ids=table["sample"], samples="all")


@pytest.mark.parametrize(
    ("name", "labels", "settings"),
    [
        ("PAM50", ("LumA", "Normal"), {}),
        ("education", ("Primary", "Secondary"), {}),
        ("course", ("Primary progressive", "Relapsing remitting"), {}),
        ("new_tumor_event_type", ("New Primary Tumor", "Distant Metastasis"), {}),
        ("first_failure", ("Primary site", "Metastasis"), {}),
        ("x", ("No tumor progression", "Tumor progression"), {}),
        ("x", ("Tumor free", "Recurrence"), {}),
        ("x", ("Localized tumor", "Metastatic tumor"), {}),
        ("x", ("Primary refractory", "Relapsed"), {}),
        ("pali", ("T", "N"), {}),
        ("group", ("cancer", "normal"), {}),
        ("status", ("With tumor", "Tumor free"), {}),
        ("sample_type", ("FFPE", "Frozen"), {}),
        ("sample_type", ("Blood Derived Normal", "Normal"), {}),
        ("sample_type", ("Tumor", "Normal"), {"covariates": "sample_type"}),
        ("sample_type", ("Tumor", "Normal"), {"outcome": "sample_type=Tumor"}),
    ],
)
def test_columns_that_do_not_choose_samples(build, patients, name, labels, settings):
    table = paired(patients, name, labels)
    assert len(build(table, ids=table["sample"], **settings).ids) == 100


def test_types_that_the_analysis_compares_are_kept(build, patients):
    table = paired(patients, "origin", ("Tumor", "Normal"))
    is_tumour = (table["origin"] == "Tumor").astype(int)
    assert len(build(table.assign(y=is_tumour), ids=table["sample"], outcome="y").ids) == 100
    table["course"] = ["Primary", "Recurrent"] * 50
    cohort = build(table, ids=table["sample"], covariates="course")
    assert cohort.ids == sorted(spelled("P{n}b"))


def test_mostly_metastases(build, warned, patients):
    people = patients.assign(sample=patients["sample"].str[:12])
    ids = people["sample"] + np.where(people.index < 20, "-01", "-06")
    with pytest.raises(InputError, match=r'^Most .* 60 of the 80 patients.*samples="tumour"'):
        build(people, ids=ids)
    assert len(build(people, ids=ids, samples="tumour").ids) == 80
    ids = [*patients["sample"], *(f"TCGA-YY-{n:04d}-06" for n in range(90))]
    assert "90 of the 170 patients have no primary" in warned(people, ids=ids)


def test_a_second_vial_stands_in_for_a_failed_array(build, patients):
    ids = [f"{one}{vial}" for one in patients["sample"] for vial in "AB"]
    cohort = build(patients, ids=ids, unusable={ids[0]: ("failed array", "90% missing")})
    assert cohort.ids == [ids[1], *ids[2::2]]
    assert tuple(cohort.attrition.iloc[0]) == (ids[0], "failed array", "90% missing")
