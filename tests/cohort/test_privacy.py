"""What is handed on holds no sample id and no cell that few samples share."""

import pytest

from omicsmed import InputError
from omicsmed._messages import public, shown


def handed_on(cohort):
    return [
        *(*cohort.notes, *cohort.warnings, *cohort.attrition["reason"], *cohort.columns.values()),
        *(*cohort.exposed_levels, *cohort.unexposed_levels, *cohort.design, cohort.case or ""),
    ]


@pytest.mark.parametrize("outcome", [{"event": "OS=1"}, {"outcome": "OS=1"}])
def test_rare_labels_are_private(build, patients, outcome):
    secrets = {"smoking": "refused, Ms Roe", "OS": "moved to Ely", "gender": "see Dr Poe"}
    for row, (column, secret) in enumerate(secrets.items()):
        patients.loc[row : row + 3, column] = secret
    patients.loc[9, ["gender", "age"]] = "Jo Doe", -8888
    patients["twin"] = patients["sample"][patients.index % 3].to_numpy()
    cohort = build(patients, covariates=["gender", "age", "twin"], **outcome)
    whole, redacted = (" ".join(map(form, handed_on(cohort))) for form in (shown, public))
    for secret in (*secrets.values(), "Jo Doe", "8888", "TCGA-"):
        assert secret in whole
        assert secret not in redacted
    assert "gender[FEMALE]" in redacted
    assert len(set(map(public, cohort.design))) == cohort.design.shape[1]


def test_a_rare_label_that_was_typed_is_public(build, patients):
    patients.loc[0, "smoking"] = "pipe"
    assert build(patients, exposed="2,pipe").exposed_levels == ["pipe", "2"]


@pytest.mark.parametrize("column", ["OS.time", "OS", "age", "stage", "smoking"])
def test_errors_can_be_handed_on(build, patients, column):
    patients.loc[3, column] = "Ms Roe"
    with pytest.raises(InputError, match="Ms Roe") as caught:
        build(patients, covariates=["age", "stage"], exposed=">2")
    assert "Roe" not in public(caught.value.message)
