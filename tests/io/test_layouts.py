import gzip

import pytest

from omicsmed import InputError
from omicsmed._messages import public, shown
from omicsmed.io.tables.clinical import read_clinical
from omicsmed.io.text.cells import parse_number

SERIES = """\
!Series_title\t"A study: of things"

!Sample_title\t"first"\t"second"
!Sample_geo_accession\t"GSM1"\t"GSM2"
!Sample_status\t"Public on Jan 01 2020"\t"Public on Jan 01 2020"
!Sample_characteristics_ch1\t"age: 61.5"\t"Status (1=dead): 0"
!Sample_characteristics_ch1\t"status (1=dead): 1"\t"age: NA"
!Sample_characteristics_ch1\t"sex: F; stage: II"\t""
!Sample_characteristics_ch1\t"seen: at 10:30; well"\t"sex=M"
!series_matrix_table_begin
"ID_REF"\t"GSM1"\t"GSM2"
"cg01"\t0.1\t0.2
!series_matrix_table_end
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "a.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_clinical(tmp_path / "a.txt")

    return read


@pytest.mark.parametrize("content", [gzip.compress(SERIES.encode()), SERIES.replace("\t", ",")])
def test_the_characteristics_of_a_series_matrix(read, content):
    assert read(content).frame.to_dict("list") == {
        "title": ["first", "second"],
        "geo_accession": ["GSM1", "GSM2"],
        "age": ["61.5", None],
        "status (1=dead)": ["1", "0"],
        "sex": ["F", "M"],
        "stage": ["II", None],
        "seen": ["at 10:30; well", None],
    }


@pytest.mark.parametrize("line_break", ["\r", "\n", "\r\n\r\n"])
def test_line_breaks_in_the_descriptions_of_a_series_matrix(read, line_break):
    text = f'!Sample_description\t"left{line_break}lung"\t"5" tumour{line_break}#2"\n'
    broken = SERIES.replace("A study: ", f"A study:{line_break * 2}1\t2\t3{line_break}")
    broken = broken.replace("!series_matrix_table_begin", text + "!series_matrix_table_begin")
    frame = read(broken).frame
    assert frame.pop("description").iloc[0].split() == ["left", "lung"]
    assert frame.equals(read(SERIES).frame)


def test_characteristics_in_either_channel(read):
    lines = [
        ("geo_accession", "GSM1", "GSM2"),
        ("characteristics_ch1", "tissue: pool", "tissue: pool"),
        ("characteristics_ch1", "", "age: 47"),
        ("characteristics_ch1", "lot: 1", "lot: 2"),
        ("characteristics_ch2", "tissue: lung", "tissue: liver"),
        ("characteristics_ch2", "age: 61", "sex: f"),
        ("characteristics_ch2", "lot: 3", "lot: 4"),
    ]
    text = "".join(f'!Sample_{name}\t"{one}"\t"{two}"\n' for name, one, two in lines)
    assert read(text).frame.to_dict("list") == {
        "geo_accession": ["GSM1", "GSM2"],
        "tissue": ["lung", "liver"],
        "tissue:ch1": ["pool", "pool"],
        "age": ["61", "47"],
        "sex": [None, "f"],
        "lot": ["1", "2"],
        "lot:ch2": ["3", "4"],
    }


def test_a_series_matrix_with_a_short_line(read):
    with pytest.raises(InputError, match="line 8 describes 1 samples"):
        read(SERIES.replace('\t""', ""))


def test_characteristics_as_geoquery_exports_them(read):
    frame = read(
        "geo_accession,status,characteristics_ch1,characteristics_ch1.1\n"
        "GSM1,Public,status: dead,age: 61\nGSM2,Public,age: 47,age: 74\n"
    ).frame
    assert list(frame.columns) == ["geo_accession", "status", "age", "age"]
    assert frame.to_numpy().tolist() == [["GSM1", "dead", "61", None], ["GSM2", None, "47", "74"]]


def test_firehose_tables_are_transposed(read):
    picked = read(
        "Hybridization REF\ttcga-aa-0001\ttcga-aa-0002\ndays_to_death\t610\tNA\nsex\tf\tm\n"
    )
    assert picked.frame.to_dict("index") == {
        2: {"Hybridization REF": "tcga-aa-0001", "days_to_death": "610", "sex": "f"},
        3: {"Hybridization REF": "tcga-aa-0002", "days_to_death": None, "sex": "m"},
    }
    assert picked.unit == "column"
    assert "was transposed" in picked.notes[0]
    merged = read(
        "admin.batch_number\t37.1.0\t37.1.0\npatient.age\t61\t47\n"
        "patient.bcr_patient_barcode\ttcga-aa-0001\ttcga-aa-0002\n"
    )
    assert merged.frame.set_index("bcr_patient_barcode")["age"]["tcga-aa-0002"] == "47"


def test_other_ids_are_transposed_only_over_rows_of_one_kind(read):
    top = "id," + ",".join(f"S{at}" for at in range(12))
    transposed = read(f"{top}\nage{',61' * 12}\nsex{',F' * 12}\n")
    assert transposed.frame.iloc[11].to_dict() == {"id": "S11", "age": "61", "sex": "F"}
    for rows in (f"Ann{',61,F' * 6}\nBo{',47,M' * 6}\n", f"P1{',61' * 12}\nP2{',47' * 12}\n"):
        assert read(f"{top}\n{rows}").frame.shape == (2, 13)


@pytest.mark.parametrize("prefix", ["", "meth."])
def test_a_wide_table_leaves_its_cpgs_to_the_matrix(read, prefix):
    cpgs, betas = "".join(f",{prefix}cg{at:08}" for at in range(2_500)), ",0.5" * 2_500
    text = f'id,note{cpgs},age\nP1,"a, b"{betas},61\nP2,{betas},47\n'
    expected = {"id": ["P1", "P2"], "note": ["a, b", None], "age": ["61", "47"]}
    assert read(text).frame.to_dict("list") == read(text + "\n").frame.to_dict("list") == expected
    with pytest.raises(InputError, match="line 3 has 2,502 cells"):
        read(text.replace(",47", ""))


def test_a_few_probes_stay_as_variables(read):
    assert list(read("id,cg05575921,rs123\nP1,0.5,2\n").frame) == ["id", "cg05575921", "rs123"]


def test_r_table_of_one_variable(read):
    assert read('"age"\n"P1"\t61\n"P2"\t47\n').frame["age"].tolist() == ["61", "47"]


HUNDREDS, THOUSANDS = [101, 202, 303, 404, 505], [1001, 2002, 3003, 4004, 15005]


@pytest.mark.parametrize(
    ("delimiter", "other", "days", "expected"),
    [
        ("\t", "61.5", "615|1,234", [615, 1234]),
        (";", "61,5", "615|1.234", [615, 1234]),
        (";", "61", "615|1.234,5|2.000", [615, 1234.5, 2000]),
        ("\t", "61", "1,234,567|1,234", [1234567, 1234]),
        (",", "61", "615|1\u00a0234|2\u202f000", [615, 1234, 2000]),
        (";", "61", "615|1'234", [615, 1234]),
        ("\t", "61", "101|202|303|404|505|1,001|2,002|3,003|4,004|15,005", HUNDREDS + THOUSANDS),
        ("\t", "61", "101|202|303|404|505|1.001|2.002|3.003|4.004|15.005", HUNDREDS + THOUSANDS),
        # Decimals stay decimals.
        ("\t", "61.5", "615|1.234", [615, 1.234]),
        (";", "61,5", "615|1,234", [615, 1.234]),
        ("\t", "61", "23.456|31.001|25", [23.456, 31.001, 25]),
        # What the file does not settle is no number.
        ("\t", "61", "615|1,234", [615, None]),
        ("\t", "61.5", "2615|1,234", [2615, None]),
        ("\t", "1,2", "23.456|31.001", [None, None]),
        ("\t", "61.5", "7,25|1,234", [None, None]),
    ],
)
def test_thousands_marks(read, delimiter, other, days, expected):
    rows = [("id", "other", "days"), *(("P", other, cell) for cell in days.split("|"))]
    table = read("".join(delimiter.join(row) + "\n" for row in rows))
    assert [parse_number(cell, table.decimal) for cell in table.frame["days"]] == expected
    assert bool(table.notes) == (None not in expected and max(expected) > 1000)


@pytest.mark.parametrize("code", ["#NULL!", "#DIV/0!", "#VALUE!", "#NV", ".a", ".Z", "._", "\\N"])
def test_missing_value_codes_of_other_programs(read, code):
    frame = read(f"sex,id,age\n{code},P1,61\nF,P2,{code}\nM,P3,.5\n").frame
    assert frame.to_numpy().tolist() == [[None, "P1", "61"], ["F", "P2", None], ["M", "P3", ".5"]]


def test_the_note_on_a_code_page_keeps_the_row_private(read):
    (note,) = read("id,town\nP1,Zürich\n".encode("cp1252")).notes
    assert "Zürich" in shown(note)
    assert public(note).startswith("a.txt is not UTF-8 and was read as Windows-1252 (line 2).")


@pytest.mark.real_data
def test_a_real_series_matrix(real_data):
    table = read_clinical(real_data / "GSE158089_test_series_matrix.txt")
    assert table.frame["geo_accession"].str.fullmatch(r"GSM\d+").all()
    assert not any(name.startswith("characteristics") for name in table.frame)
    assert table.notes == []
