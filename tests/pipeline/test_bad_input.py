import pytest
from running import edit_tsv, invoke


def assert_refused(study, arguments, *words):
    out = study.with_name("out")
    message = invoke("run", study, *arguments, "--out", out, "--no-progress", status=2).stderr
    assert message.startswith("Error: ")
    assert message.count("\n") == 1
    for word in words:
        assert word in message
    assert not out.exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--exposure", "smokng"], ["clinical.tsv", "smokng", "'smoking'"]),
        (["--exposed", "sometimes"], ["sometimes", "current", "never"]),
        (["--clinical", "absent.tsv"], ["no file absent.tsv"]),
        (["--methylation", "."], ["folder"]),
        (["--train-size", "219"], ["219 of the 220"]),
        (["--train-size", "100.5"], ["whole number"]),
        (["--orderings", "1000000"], ["orderings", "10000"]),
        (["--influence", "quadratic"], ["'nonparametric' or 'linear'"]),
        (["--horizon", "1e9"], ["beyond the longest follow-up"]),
        (["--horizon", "1"], ["No event"]),
        (["--horizon", "900", "--horizon-quantile", "0.5"], ["Give one"]),
        (["--confidence", "95"], ["confidence", "less than 1"]),
        (["--cpg", "cg0000001"], ["no CpG 'cg0000001'"]),
        (["--categorical", "batch"], ["'batch'", "covariate"]),
    ],
)
def test_bad_flags(study, arguments, words):
    assert_refused(study, arguments, *words)


@pytest.mark.parametrize(
    ("change", "arguments", "words"),
    [
        (lambda t: t.assign(sampleID=t["sampleID"].str.replace("ZZ", "YY")), [], ["clinical.tsv"]),
        (lambda t: t.head(49), [], ["49 samples", "50", "clinical.tsv"]),
        (lambda t: t.assign(OS=(t.index < 9).astype(int)), [], ["9 of 220", "10"]),
        (lambda t: t.assign(smoking=["current"] * 9 + ["never"] * 211), [], ["9 exposed"]),
        (
            lambda t: t.assign(months=t["age"].astype(int) * 12),
            ["--covariate", "age", "--covariate", "gender", "--covariate", "months"],
            ["months is determined by age.", "clinical.tsv"],
        ),
    ],
)
def test_bad_cohorts(study, change, arguments, words):
    edit_tsv(study.with_name("clinical.tsv"), change)
    assert_refused(study, arguments, *words)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("covariats = []", ["study.toml", "'covariats'", "'covariates'"]),
        ("seed = ", ["study.toml", "line 8"]),
        ("covariate = []", ["twice"]),
        ("seed = true", ["seed cannot be True"]),
    ],
)
def test_bad_study_files(study, line, words):
    study.write_text(study.read_text() + line + "\n")
    assert_refused(study, [], *words)


def test_sex_chromosomes_need_an_annotation(study):
    study.write_text(study.read_text().replace('annotation = "probeMap"', ""))
    assert_refused(study, ["--drop-sex-chromosomes"], "--annotation")


def test_an_exposure_of_many_values_is_not_guessed(study):
    study.write_text(study.read_text().replace('exposed = "current"', ""))
    edit_tsv(study.with_name("clinical.tsv"), lambda t: t.assign(smoking=t.index % 3 + 4))
    assert_refused(study, [], "--exposed", "4", "5", "6")


def test_a_small_cohort_is_warned_of(study):
    edit_tsv(study.with_name("clinical.tsv"), lambda table: table.head(199))
    assert "Warning: Only 199 samples" in invoke("check", study).stdout


def test_a_second_value_for_a_flag_that_takes_one(study):
    twice = ["--exposure", "gender", "--exposure=smoking"]
    assert "--exposure takes one value" in invoke("check", study, *twice, status=2).stderr
