"""The settings `where` and `time_unit`, lists of columns, and what a cohort says of its columns."""

import pickle

import numpy as np
import pandas as pd
import pytest

from omicsmed import InputError
from omicsmed._messages import public, shown
from omicsmed.cohort import align_clinical


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("smoking=1,2.0,3", "smoking != 4"),
        ("Stage != stage iv, Stage IIIA", "stage not in ['Stage IV', 'Stage IIIA']"),
        ("stage!='Stage IV'", "stage != 'Stage IV'"),
        ("age>45.5", "age > 45.5"),
        ("age ≥ 45.5", "age >= 45.5"),
        (["age<75", "smoking==1,2,3"], "age < 75 and smoking != 4"),
        ("a.tsv::age<=70.5", "age <= 70.5"),
    ],
)
def test_conditions(build, patients, where, query):
    cohort = build(patients, where=where)
    kept = patients.query(query)
    assert cohort.ids == list(kept["sample"])
    assert list(cohort.outcome.time) == list(kept["OS.time"])
    assert cohort.attrition["reason"].str.startswith("does not meet").sum() == 80 - len(kept)
    assert [warning[:4] for warning in cohort.warnings] == ["Only"]


def test_signs_in_names_and_labels(build, patients):
    table = patients.assign(**{"packs (1=yes)": np.where(patients.index < 60, ">20", "<=20")})
    assert len(build(table, where="packs (1=yes)=>20").ids) == 60


def test_a_missing_value_meets_no_condition(build, patients):
    table = patients.assign(arm=["A"] * 60 + ["B"] * 10 + [None] * 10)
    cohort = build(table, where="arm!=B")
    assert cohort.ids == list(patients["sample"][:60])
    assert list(cohort.attrition["detail"]) == ["arm is B"] * 10 + ["arm is missing"] * 10
    assert len(build(table, where="arm!=NA").ids) == 70


def test_a_condition_on_one_table_chooses_among_the_samples_of_all(build, patients):
    arms = patients[["sample"]].assign(arm=["A"] * 60 + ["B"] * 20)[5:]
    assert build(patients, arms, where="arm=A").ids == list(patients["sample"][5:60])
    assert build(patients.assign(arm=None), arms, where="arm=A").ids == list(arms["sample"][:55])


def by_endpoint(patients, name, kinds):
    other = patients.assign(**{name: kinds[1], "OS.time": patients["OS.time"] - 7, "OS": 1})
    return pd.concat([other, patients.assign(**{name: kinds[0]})])


@pytest.mark.parametrize(
    ("name", "kinds"), [("PARAMCD", ("OS", "PFS")), ("etype", (2, 1)), ("Besuch", ("V1", "V2"))]
)
def test_rows_of_several_kinds(build, assert_same, patients, name, kinds):
    table = by_endpoint(patients, name, kinds).assign(row=range(160))
    with pytest.raises(InputError, match=f"'{name}' tells their rows apart") as refusal:
        build(table)
    assert all(f'`where="{name}={kind}"`' in str(refusal.value) for kind in kinds)
    assert_same(build(table, where=f"{name}={kinds[0]}"), build(patients))


def test_a_slip_in_one_row_is_not_a_kind_of_row(build, patients):
    table = pd.concat([patients, patients[4:5].assign(smoking=2, gender="FEMALE")])
    with pytest.raises(InputError, match="Correct or remove the rows"):
        build(table)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("gender", "Write COLUMN=A,B"),
        ("gender=", "Write COLUMN=A,B"),
        ("__import__('os').getcwd()", "Write COLUMN=A,B"),
        ("gendr=MALE", "no column 'gendr'.*Did you mean 'gender'.*`where`"),
        ("gender=M", r"holds 'MALE' \(44\), 'FEMALE' \(36\). No sample has the value 'M'"),
        ("gender!=femal", "No sample has the value 'femal'"),
        ("gender=NA", "read as a missing value"),
        ("age>50 and age<70", "needs one number"),
        ("stage>2", "line 2: 'Stage IA' in 'stage' is not a number"),
        ("age>200", "Only 0 samples.*does not meet age>200: 80"),
    ],
)
def test_a_condition_that_cannot_be_used(build, patients, where, message):
    with pytest.raises(InputError, match=message):
        build(patients, where=where)


def test_conditions_on_an_obs(of_obs, write, patients):
    obs = patients.set_index("sample")
    assert len(of_obs(obs, where="smoking!=4").ids) == 60
    merged = align_clinical(obs.index, [write(by_endpoint(patients, "kind", ("OS", "PFS")))])
    with pytest.raises(InputError, match="were merged"):
        of_obs(merged, where="kind=OS")


@pytest.mark.parametrize("setting", ["covariates", "time"])
def test_an_obs_is_not_told_to_add_a_table(of_obs, patients, setting):
    obs = patients.set_index("sample")
    for frame, named in ((obs, {setting: "bmi"}), (obs.drop(columns="OS"), {})):
        with pytest.raises(InputError, match=r" add the column to obs\.$"):
            of_obs(frame, **named)


def test_a_time_unit_where_the_table_gives_none(build, warned, patients):
    assert build(patients, time_unit="days").time_unit == "days"
    misnamed = patients.rename(columns={"OS.time": "OS_years"})
    assert build(misnamed, time_unit="days").time_unit == "days"
    assert not warned(misnamed, time_unit="days")


@pytest.mark.parametrize(
    ("name", "others", "message"),
    [
        ("OS_days", {}, "'OS_days' is in days, as its name says"),
        ("OS.time", {"OS.unit": "days"}, "as the column 'OS.unit' says"),
        ("OS.time", {}, "longer than a life"),
    ],
)
def test_a_time_unit_that_the_table_contradicts(build, patients, name, others, message):
    with pytest.raises(InputError, match=f'time_unit="years"` was given.*{message}'):
        build(patients.rename(columns={"OS.time": name}).assign(**others), time_unit="years")


def test_covariates_in_one_list(build, patients):
    table = patients.assign(**{"weight, kg": 60 + patients.index % 11, "site": patients.index % 3})
    cohort = build(table, covariates=["age,weight, kg, site", "gender"], categorical="site,gender")
    assert cohort.covariates == list(cohort.variables) == ["age", "weight, kg", "site", "gender"]
    assert cohort.categorical == ["site", "gender"]
    assert list(cohort.variables["site"].cat.categories) == ["0", "1", "2"]
    with pytest.raises(InputError, match="no column 'sex'"):
        build(table, covariates="age,sex")


def test_the_label_of_the_event(build, patients):
    assert build(patients).event_label == "1"
    assert build(patients, outcome="OS").event_label is None
    words = patients["OS"].map({0: "Alive", 1: "Dead"}).where(patients.index > 0, "Deceased")
    label = build(patients.assign(OS=words)).event_label
    assert (shown(label), public(label)) == ("Dead or Deceased", "Dead or a rare value")


def test_the_unused_columns(build, patients):
    n = patients.index
    table = patients.assign(
        row=n + 1,
        donor=[f"D{at}" for at in n],
        seen=[f"2012-03-{1 + at % 4:02d}" for at in n],
        scanned=20120301 + n % 4,
        remark=[f"seen by Dr Poe on ward {at % 30}" for at in n],
        country="UK",
        rarely=np.where(n < 30, n % 7, None),
        plate=1 + n % 3,
        bmi=[">50", None, *(20 + n[2:] % 9 / 2)],
        site=["Ely", "Rye", "Rye", "Hay", "Hay", *np.where(n[5:] % 2, "Leeds", "York")],
    )
    table.loc[79, "smoking"] = None
    cohort = pickle.loads(pickle.dumps(build(table, covariates="age")))
    unused = cohort.unused_variables()
    assert list(unused) == ["bmi", "gender", "plate", "site", "stage"]
    assert list(unused.index) == cohort.ids == list(patients["sample"][:79])
    np.testing.assert_array_equal(unused["bmi"], [np.nan, np.nan, *table["bmi"][2:79]])
    assert list(unused["plate"].cat.categories) == ["1", "2", "3"]
    assert dict(unused["site"].value_counts()) == {"Leeds": 37, "York": 37, "rarer levels": 5}
