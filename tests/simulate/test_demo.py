import re

import pandas as pd
import pytest
from running import invoke, read_result

from omicsmed._progress import silent
from omicsmed.simulate.demo import write_demo


def test_the_planted_cpgs_hold_and_the_confounded_ones_fail(tmp_path):
    printed = invoke("demo", "--cpgs", 2000, "--out", tmp_path / "out").stdout
    (tmp_path / "again").mkdir()
    demo = write_demo(tmp_path / "again", 2000, 0, silent)
    cpgs = pd.read_csv(tmp_path / "out/cpgs.tsv.gz", sep="\t", index_col="cpg")
    marked = cpgs[cpgs.index.isin(demo.marked)]
    assert not marked["held"].eq(True).any()
    assert cpgs.loc[demo.planted, "held"].eq(True).all()
    fooled = (marked["fdr"] <= 0.05).sum()
    assert fooled > len(demo.marked) / 2

    result = read_result(tmp_path / "out")
    assert result["significant"]
    assert result["robustness"]["status"] == "partly held"
    assert "synthetic" in result["title"]
    truth = printed.partition("truth beside")[2]
    assert re.search(rf"false: marks the subtype +{fooled} +0\s", truth)
    assert re.search(r"false: marks the subtype +not confirmed +\d+ +0\.000", truth)
    for cpg in demo.planted:
        true, estimate = re.search(
            rf"{cpg} +planted mediator +held +\d+ +(\S+) +(\S+)", truth
        ).groups()
        assert float(estimate) == pytest.approx(cpgs.loc[cpg, "effect"], abs=1e-3)
        assert float(true) == pytest.approx(float(estimate), abs=3 * cpgs.loc[cpg, "effect_se"])
