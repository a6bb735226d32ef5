from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from omicsmed import InputError
from omicsmed.io.tables.exclusions import read_exclusions

DATA = Path(__file__).parents[1] / "data" / "formats"
CPGS = ["cg01", "cg02", "cg03", "cg04"]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "exclude.txt").write_text(text)
        return read_exclusions(tmp_path / "exclude.txt")

    return read


def excluded(exclusions, cpgs=CPGS):
    return [cpg for cpg, out in zip(cpgs, exclusions.matches(pa.array(cpgs)), strict=True) if out]


@pytest.mark.parametrize(
    "text",
    [
        "cg01\nCG03\n",
        "# not cg02\ncg01, cg03 # nor cg04\n",
        '"","x"\n"1","cg01"\n"2","cg03"\n',
        "TargetID,47,48\ncg01,0,1\ncg03,1,0\n",
        "id\tchr\tstrand\ncg01\t1\tF\ncg03\tY\tF\n",
        "Probe_ID\tmask\ncg01\tM_mapping\ncg03\tM_SNP\n",
        "probe,on_450k\ncg01,TRUE\ncg03,TRUE\n",
    ],
)
def test_lists(read, text):
    assert excluded(read(text)) == ["cg01", "cg03"]
    assert read(text).notes == []


@pytest.mark.parametrize(
    "text",
    [
        "probeID\tMASK_mapping\tMASK_general\ncg01\tFALSE\tTRUE\ncg02\tTRUE\tFALSE\ncg03\tNA\tTRUE\n",
        "Probe_ID\tmask\tM_general\ncg01\tM_SNP\tTRUE\ncg02\tM_x\tFALSE\ncg03\tM_SNP\tTRUE\n",
        "CpG_chrm,probeID,MASK.general\nchr1,cg01,True\nchr1,cg02,False\nchr2,cg03,True\n",
        '"mask"\n"cg01" TRUE\n"cg02" FALSE\n"cg03" TRUE\n',
        "exclude;cpg;gene\n1;cg01;A\n0;cg02;B\n1;cg03;C\n",
        "cpg,Masked\ncg01,yes\ncg02,\ncg03,Yes\n",
        "cpg;cross_reactive\ncg01;WAHR\ncg02;FALSCH\ncg03;WAHR\n",
    ],
)
def test_masks(read, text):
    assert excluded(read(text)) == ["cg01", "cg03"]
    assert "marks 2 of its 3 ids" in read(text).notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "cpg,keep\ncg01,TRUE\ncg02,FALSE\n",
        "cpg,keep\ncg01,TRUE\ncg02,TRUE\n",
        "cpg,gene,pass_qc\ncg01,A,1\ncg02,B,0\n",
        "cpg,MASK_snp,MASK_mapping\ncg01,TRUE,FALSE\ncg02,FALSE,FALSE\n",
        "cpg,x\ncg01,1\ncg02,0\n",
        "cg01\tFALSE\ncg02\tTRUE\ncg03\tTRUE\n",
        "cg01\t0\ncg02\t1\ncg03\t1\n",
        "cg01 TRUE\ncg02 FALSE\n",
        "cg01 1\ncg02 0\n",
        "cpg,mask\ncg01,x\ncg02,\n",
        "cpg,MASK_general\ncg01,TRUE\ncg02,perhaps\n",
    ],
)
def test_a_table_that_does_not_say_what_to_leave_out(read, text):
    with pytest.raises(InputError, match=r"exclude\.txt.*one column named mask"):
        read(text)


def test_text_around_the_ids_does_not_matter(read):
    cpgs = ["meth.cg00000001", "cg00000002_beta", "cg00000003_TC21", "cg00000004_BC11", "site_5"]
    listed = "cg00000001\nx_cg00000002\ncg00000003\ncg00000004_TC21\nSITE_5\n"
    assert excluded(read(listed), cpgs) == [*cpgs[:3], "site_5"]
    assert excluded(read("cg000000012\n"), cpgs) == excluded(read(""), cpgs) == []


def test_other_formats(tmp_path):
    assert excluded(read_exclusions(DATA / "ids.rds")) == ["cg01", "cg03"]
    with pytest.raises(InputError, match="does not settle"):
        read_exclusions(DATA / "flags.rds")
    pd.Series(["cg01", "cg03"]).to_excel(tmp_path / "a.xlsx", index=False, header=False)
    assert excluded(read_exclusions(tmp_path / "a.xlsx")) == ["cg01", "cg03"]
    pd.DataFrame({"mask": [False, True]}, index=CPGS[:2]).to_parquet(tmp_path / "a.parquet")
    assert excluded(read_exclusions(tmp_path / "a.parquet")) == ["cg02"]
