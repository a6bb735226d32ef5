import numpy as np
import pandas as pd

from omicsmed.io.tables.digits import as_digits
from omicsmed.io.tables.tsv import read_tsv, write_tsv

EDGES = [0, 1, -1, 0.1, 0.05, 1e-4, 9.99999996e-5, 9.9999999e-5, 12345678, 99999999.6, 1e8, 1200]
EXTREMES = [1e-100, 1e-300, 2.3e-308, 5e-324, 1.7976931348623157e308, np.inf, -np.inf]


def test_numbers_are_spelled_as_printf_would():
    rng = np.random.default_rng(0)
    exponents = np.concatenate([rng.uniform(-320, 305, 10_000), rng.uniform(-6, 9, 10_000)])
    values = np.concatenate([EDGES, EXTREMES, rng.normal(size=20_000) * 10.0**exponents])
    assert as_digits(values).to_pylist() == [f"{value:.8g}" for value in values]


def test_a_table_keeps_tiny_p_values_gaps_and_whole_numbers(tmp_path):
    table = pd.DataFrame(
        {
            "cpg": ["cg01", "cg02"],
            "position": [248_956_422, 1],
            "p": [1.23456789e-300, np.nan],
            "beta": np.float32([0.25, 2 / 3]),
        }
    )
    write_tsv(tmp_path / "a.tsv", table)
    assert (tmp_path / "a.tsv").read_text().splitlines()[1:] == [
        "cg01\t248956422\t1.2345679e-300\t0.25",
        "cg02\t1\t\t0.66666669",
    ]
    read = read_tsv(tmp_path / "a.tsv", {"cpg": "string", "position": "int64"})
    np.testing.assert_array_equal(read["p"], [1.2345679e-300, np.nan])


def test_numbers_are_not_quoted_beside_text_that_is(tmp_path):
    write_tsv(tmp_path / "a.tsv", pd.DataFrame({"gene": ['a "b"', None], "p": [0.5, np.nan]}))
    assert (tmp_path / "a.tsv").read_text() == 'gene\tp\n"a ""b"""\t0.5\n\t\n'
