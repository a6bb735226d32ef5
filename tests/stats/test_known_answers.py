import json
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest

import omicsmed
from omicsmed.schemas.study import Method
from omicsmed.stats.response import build_response
from omicsmed.stats.scores import Standardizer

FOLDER = Path(__file__).parents[1] / "data/known-answers"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
CLINICAL = pd.read_csv(FOLDER / "clinical.tsv", sep="\t", index_col=0)
BETAS = pd.read_csv(FOLDER / "methylation.tsv", sep="\t", index_col=0).T.to_numpy()
cases = pytest.mark.parametrize(
    "case", EXPECTED["cases"], ids=lambda case: f"{case['influence']}-{len(case['covariates'])}"
)


def arguments(case):
    covariates = CLINICAL[case["covariates"]] if case["covariates"] else None
    return BETAS, CLINICAL["time"], CLINICAL["event"], CLINICAL["exposure"], covariates


def test_response():
    response = build_response(
        CLINICAL["time"].to_numpy(float), CLINICAL["event"].to_numpy(bool), 0.9
    )
    assert response.horizon == EXPECTED["horizon"]
    np.testing.assert_allclose(response.weight, EXPECTED["weight"], atol=1e-12)
    np.testing.assert_allclose(response.y_star, EXPECTED["y_star"], atol=1e-12)


def test_normal_scores():
    standardizer = Standardizer(CLINICAL["exposure"].to_numpy(float), Method())
    standardizer.load(BETAS)
    np.testing.assert_allclose(standardizer.tile[:, 0], EXPECTED["normal_scores_cpg0"], atol=1e-12)


@cases
def test_stabilized(case):
    result = omicsmed.stabilized_one_step(
        *arguments(case), orderings=EXPECTED["orderings"], influence=case["influence"]
    )
    expected = case["stabilized"]
    assert result._choices.tolist() == [row["selected"] for row in expected["orderings"]]
    for name in ("estimate", "lower", "p_value"):
        assert getattr(result, name) == pytest.approx(expected[name], abs=1e-6)
    papers_upper = max(result.estimate, result.train_sizes["best_upper"][0])
    assert papers_upper == pytest.approx(expected["upper"], abs=1e-6)
    for name in ("estimate", "se", "se_model", "p_value"):
        wanted = [row[name] for row in expected["orderings"]]
        np.testing.assert_allclose(result.orderings[name], wanted, atol=1e-6)


@cases
def test_one_step(case):
    result = omicsmed.one_step(*arguments(case), cpg=0, influence=case["influence"])
    assert result.estimate == pytest.approx(case["one_step_cpg0"]["estimate"], abs=1e-6)
    se = case["one_step_cpg0"]["se"]  # the paper's, sd(u)/√n
    if case["influence"] == "nonparametric":
        betas, time, event, exposure, _ = arguments(case)
        z = np.column_stack([np.ones(len(time)), CLINICAL[case["covariates"]]])
        y_star = oracle.response(time.to_numpy(), event.to_numpy())[1]
        scores = oracle.normal_scores(betas[:, 0])
        se = max(se, oracle.pooled_se(scores, y_star, exposure.to_numpy(), z))
    assert result.se == pytest.approx(se, abs=1e-6)
