"""Follow-up times: from dates, visits and R's marks, and what is no duration."""

import numpy as np
import pandas as pd
import pytest

from omicsmed import InputError

START = pd.Series(pd.date_range("2004-01-17", periods=80, freq="23D"))


def assert_outcome(cohort, patients):
    assert list(cohort.outcome.time) == list(patients["OS.time"])
    assert list(cohort.outcome.event) == list(patients["OS"] == 1)


def ends(patients):
    return START + pd.to_timedelta(patients["OS.time"].astype(int), unit="D")


def day_numbers(dates, origin="1899-12-30"):
    return (dates - pd.Timestamp(origin)).dt.days


def dated(patients, form="%Y-%m-%d", names=("date_of_diagnosis", "date_of_death", "last_fu_date")):
    dead, end = patients["OS"] == 1, ends(patients)
    dates = START, end.where(dead), end - pd.to_timedelta(9 * dead, unit="D")
    written = [one.dt.strftime(form) if form else day_numbers(one) for one in dates]
    table = patients.drop(columns=["OS", "OS.time"]).assign(
        **dict(zip(names, written, strict=True))
    )
    return table.assign(vital_status=dead.map({True: "Dead", False: "Alive"}))


NAMES = ("Date of surgery", "DeathDate", "date_last_contact")


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT08:30:00Z", "%d.%m.%Y", "%m/%d/%Y 0:00"),
        *("%m/%d/%y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", None),
    ],
)
def test_dates_in_any_format_that_settles_itself(build, patients, form):
    cohort = build(dated(patients, form, NAMES))
    assert_outcome(cohort, patients)
    assert (cohort.endpoint, cohort.time_unit) == ("OS", "days")


@pytest.mark.parametrize("dropped", [[], ["vital_status"]])
def test_named_dates(build, patients, dropped):
    table = dated(patients, names=("t0", "dod", "seen")).drop(columns=dropped)
    assert_outcome(build(table, start_date="t0", end_date=["dod", "seen"]), patients)
    assert_outcome(build(dated(patients, names=NAMES).drop(columns=dropped)), patients)


@pytest.mark.parametrize("form", ["01/%m/%Y", "%d.%m.%y"])
def test_day_and_month_are_not_guessed(build, patients, form):
    with pytest.raises(InputError, match=r"shows which part of .* is the day"):
        build(dated(patients, form, NAMES))


@pytest.mark.parametrize("cell", ["2004-03-04", "03/25/2004", "31/12/9999", "01/01/1900", "2004"])
def test_a_date_unlike_the_others(build, patients, cell):
    table = dated(patients, "%d/%m/%Y", NAMES)
    table.loc[7, NAMES[0]] = cell
    with pytest.raises(InputError, match=f"line 9: '{cell}' in 'Date of surgery'"):
        build(table)


def test_dates_that_need_a_choice(build, patients):
    table = dated(patients, names=NAMES)
    with pytest.raises(InputError, match=r"start of follow-up could be any.*`start_date`"):
        build(table.assign(diagnosis_date=table[NAMES[0]]))
    for order in (NAMES[2:], NAMES[:0:-1]):
        with pytest.raises(InputError, match="Put 'DeathDate' first"):
            build(table, start_date=NAMES[0], end_date=order)
    with pytest.raises(InputError, match="which event column goes with the dates"):
        relapses = table.assign(relapse_date=table[NAMES[1]])
        build(relapses, start_date=NAMES[0], end_date=["relapse_date", NAMES[2]])
    with pytest.raises(InputError, match=r"no time column.*counted from two of"):
        build(table.drop(columns=NAMES[1]))


@pytest.mark.parametrize(
    "written",
    [
        *(
            lambda end, form=form: end.dt.strftime(form)
            for form in ("%Y%m%d", "%d%m%Y", "%Y", "%Y%m")
        ),
        lambda end: end.dt.strftime("%d.%m.%Y"),
        day_numbers,
        lambda end: day_numbers(end, "1970-01-01"),
        lambda end: day_numbers(end, "1582-10-14") * 86_400,
    ],
)
def test_dates_are_not_durations(build, patients, written):
    table = patients.assign(**{"OS.time": written(ends(patients).astype("datetime64[s]"))})
    with pytest.raises(InputError, match=r"'OS.time'.*date.*`start_date`"):
        build(table)


@pytest.mark.parametrize("scale", [1 / 365.25, 1 / 30.4, 6, 86_400])
def test_durations_of_any_size_pass(warned, patients, scale):
    assert not warned(patients.assign(**{"OS.time": patients["OS.time"] * scale}))


def test_a_long_study_with_few_early_times_is_not_taken_for_dates(warned, patients):
    times = patients["OS.time"].where(patients.index < 6, 9000 + patients["OS.time"])
    assert not warned(patients.assign(**{"OS.time": times}))


def test_dod_may_mean_dead_of_the_disease(build, patients):
    table = patients.rename(columns={"OS.time": "DSS_days", "OS": "DOD"})
    assert_outcome(build(table, time="DSS_days", event="DOD"), patients)


@pytest.mark.parametrize(("name", "days"), [("ageAtDeath", 1), ("exit", 1), ("age_last", 365)])
def test_an_age_as_the_time(warned, patients, name, days):
    ages = (patients["age"] + patients["OS.time"] / 365) * days
    table = patients.drop(columns="OS.time").assign(**{name: ages})
    assert f"{name} seems to be an age" in warned(table, time=name, event="OS")


@pytest.mark.parametrize("death", ["date_of_death", "DTHDT", "died_on"])
def test_an_end_date_after_the_date_of_death(build, warned, patients, death):
    table = dated(patients, names=("entry", death, "closed"))
    table["closed"] = table["closed"].where(patients["OS"] == 0, "2020-01-01")
    settings = {"start_date": "entry", "event": "vital_status"}
    late = f"For 32 samples, follow-up ends after the date in {death}"
    assert late in warned(table, end_date=["closed", death], **settings)
    assert late in warned(table, end_date="closed", **settings)
    assert not warned(table, end_date=[death, "closed"], **settings)
    assert_outcome(build(table, end_date=f"{death},closed", **settings), patients)


@pytest.mark.parametrize("name", ["date_of_birth", "DOB", "Geburtstag"])
def test_a_start_at_birth(warned, patients, name):
    born = START - pd.to_timedelta((patients["age"] * 365.25).astype(int), unit="D")
    table = dated(patients, names=NAMES).assign(**{name: born.dt.strftime("%Y-%m-%d")})
    assert f"from {name} seems to be an age" in warned(table, start_date=name, end_date=NAMES[1:])
    assert not warned(table)


def test_a_duration_is_in_days_unless_more_is_said(of_obs, patients):
    obs = patients.set_index("sample")
    obs["OS.time"] = pd.to_timedelta(obs["OS.time"].astype(int), unit="D")

    assert of_obs(obs).time_unit == "days"
    obs["OS.time"] /= 30.44
    assert of_obs(obs, time_unit="months").time_unit == "months"
    assert of_obs(obs.rename(columns={"OS.time": "OS_months"})).time_unit == "months"


@pytest.mark.parametrize(("code", "count"), [(99999, 1), (9998, 2), (8888, 6), (999, 6)])
def test_a_code_among_the_times(warned, patients, code, count):
    patients.loc[: count - 1, "OS.time"] = code
    assert f"OS.time is {code} for {count} sample" in warned(patients)


def test_a_time_that_happens_to_be_999(warned, patients):
    patients.loc[:1, "OS.time"] = 999
    assert not warned(patients)


def in_months(patients, rows):
    return patients["OS.time"].where(~rows, patients["OS.time"] / 30.4)


def test_days_pooled_with_months(warned, patients):
    second = patients.index >= 50
    table = patients.assign(**{"OS.time": in_months(patients, second)})
    parts = np.where(second, "B", "A")
    assert "as large in a.tsv as in b.tsv" in warned(table[~second], table[second])
    assert "as large in A as in B" in warned(table, sources=list(parts))
    assert "as large in cohort 'A' as in cohort 'B'" in warned(table.assign(cohort=parts))
    shorter = patients["OS.time"].where(~second, patients["OS.time"] / 4)
    assert not warned(patients.assign(**{"OS.time": shorter}, cohort=parts))


def test_ages_in_days_pooled_with_years(warned, patients):
    days = patients[50:].assign(age=patients["age"] * 365)
    assert "age is about 3" in warned(patients[:50], days, covariates="age")


@pytest.mark.parametrize("name", ["OS.unit", "OS.time.unit", "time_units", "Unit"])
def test_a_unit_column(build, patients, name):
    assert build(patients.assign(**{name: "Days"})).time_unit == "days"
    some = patients.index % 4 == 0
    table = patients.assign(**{name: np.where(some, "months", "days")})
    assert build(table).time_unit is None
    with pytest.raises(InputError, match=f"different units: '{name}' says days and months"):
        build(table.assign(**{"OS.time": in_months(patients, some)}))


@pytest.mark.parametrize(
    ("name", "scale", "others", "unit", "warns"),
    [
        ("OS.time", 1, {"RFS.unit": "days", "units": "cGy"}, None, False),
        ("OS (yrs)", 365, {}, "years", False),
        ("OS_MONTHS", 30, {}, "months", False),
        ("OS_MONTHS", 1, {}, None, True),
        ("OS_MONTHS", 30, {"OS.unit": "days"}, None, True),
        ("os 5 year time", 30, {}, None, False),
    ],
)
def test_the_unit_is_never_guessed(build, warned, patients, name, scale, others, unit, warns):
    table = patients.drop(columns="OS.time").assign(**{name: patients["OS.time"] / scale}, **others)
    assert build(table, time=name).time_unit == unit
    assert bool(warned(table, time=name)) == warns


@pytest.mark.parametrize(
    ("names", "lacking"),
    [({"OS.time": "OS_MONTHS", "OS": "OS_STATUS"}, "OS_MONTHS"), ({"OS": "dead"}, "dead")],
)
def test_survival_under_other_names_in_a_second_table(warned, patients, names, lacking):
    text = warned(patients[:65], patients[65:].rename(columns=names))
    assert "15 samples are left out" in text
    assert f"have one in '{lacking}'" in text


def visits(patients, name):
    """Tables of the patients and of three visits each. The dead were last seen alive."""
    dead = patients["OS"] == 1
    people = patients.drop(columns=["OS", "OS.time"]).assign(
        vital_status=dead.map({True: "Dead", False: "Alive"}),
        days_to_death=patients["OS.time"].where(dead),
    )
    last = patients["OS.time"] - 20 * dead
    rows = [patients[["sample"]].assign(**{name: last - before}) for before in (9, 0, 5)]
    return people, pd.concat(rows)


@pytest.mark.parametrize("name", ["follow_ups.days_to_follow_up", "days_to_last_followup"])
def test_the_latest_visit_counts(build, patients, name):
    people, rows = visits(patients, name)
    assert_outcome(build(people, rows), patients)
    with pytest.raises(InputError, match="time of death, which is in 'days_to_death'"):
        build(people, rows, time=name)


def test_a_visit_later_than_the_last_follow_up(build, patients):
    people, rows = visits(patients, "days_to_follow_up")
    earlier = (patients["OS.time"] - 25).where(patients.index % 2 == 0)
    assert_outcome(build(people.assign(days_to_last_follow_up=earlier), rows), patients)


@pytest.mark.parametrize(("name", "days"), [("last_seen", 1), ("months_to_last_contact", 30.4375)])
def test_a_last_contact_is_not_a_time_of_death(build, patients, name, days):
    people, _ = visits(patients, name)
    whole = patients["OS.time"] / days
    assert len(build(people.assign(**{name: whole}), time=name, event="vital_status").ids) == 80
    with pytest.raises(InputError, match="time of death"):
        early = whole / (1 + patients["OS"])
        build(people.assign(**{name: early}), time=name, event="vital_status")


def test_a_death_of_another_cause_is_censored_when_it_happens(build, patients):
    people, rows = visits(patients, "days_to_follow_up")
    status = patients["OS"] * (1 + patients.index % 2)
    cohort = build(people.assign(vital_status=status), rows, event="vital_status=1")
    assert list(cohort.outcome.time) == list(patients["OS.time"])
    assert list(cohort.outcome.event) == list(status == 1)


def marked(patients, mark="+"):
    pairs = zip(patients["OS.time"], patients["OS"], strict=True)
    return [f"{time}{'' if dead else mark}" for time, dead in pairs]


@pytest.mark.parametrize(
    ("name", "settings"), [("OS", {}), ("surv", {}), ("y", {"time": "y"}), ("OS.time", {})]
)
def test_a_plus_marks_a_censored_time(build, patients, name, settings):
    table = patients.drop(columns=["OS", "OS.time"]).assign(**{name: marked(patients, " +")})
    assert_outcome(build(table, **settings), patients)


def test_a_plus_beside_an_event_column(build, patients):
    table = patients.assign(**{"OS.time": marked(patients)})
    assert_outcome(build(table), patients)
    assert_outcome(build(table.assign(OS=1), time="OS.time", event="OS.time"), patients)
    patients.loc[2, "OS.time"] = "1900+"
    with pytest.raises(InputError, match="disagrees with 'OS' on whether it is censored"):
        build(patients)
