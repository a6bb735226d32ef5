"""The compiled reader of plain lines against the general one."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from omicsmed import InputError
from omicsmed.io.matrix.header import Header
from omicsmed.io.matrix.kernel import ID_BYTES, read_plain_lines
from omicsmed.io.matrix.text import MatrixReader
from omicsmed.io.text.cells import MISSING


def compiled(line, width, delimiter="\t", decimal="."):
    """Return the id and values, or None if the line is not plain."""
    ids, values = np.empty((1, ID_BYTES), np.uint8), np.empty((1, width), np.float32)
    # Text after the line lets its last cells be read eight bytes at a time too.
    text = np.frombuffer(f"{line}\n{'9' * 40}\n".encode(), np.uint8)
    count, end = read_plain_lines(text, 0, ord(delimiter), ord(decimal), 0, ids, values)
    assert end == (len(line.encode()) + 1 if count else 0)
    return (ids.tobytes().rstrip(b"\0"), values[0]) if count else None


def general(line, width, delimiter, decimal):
    names = np.array([b"S"] * width)
    header = Header(delimiter, decimal, 1, 0, names, np.arange(width), True, False, None, [])
    try:
        rows = MatrixReader(Path("matrix"), header).read_line(line, 2)
    except InputError:
        return None
    return rows and (rows.ids[0], rows.values[0])


FORMATS = ["{:.4f}", "{:.8f}", "{:.15g}", "{:.16f}", "{!r}", "{:.18e}", "{:.30f}", "{:+.3E}"]
NUMBERS = st.builds(
    str.format, st.sampled_from(FORMATS), st.floats(0, 1) | st.floats(-20, 20) | st.floats()
)
GAPS = st.sampled_from([*sorted(MISSING), "NA", "NaN", "NULL"])
SCRAPS = st.text('0019..,;\t-+eENA" :/é', max_size=6)
CELLS = st.builds(
    str.format,
    st.sampled_from(["{}", "{}", "{}", "{}", '"{}"', " {} "]),
    st.one_of(NUMBERS, NUMBERS, GAPS, SCRAPS, st.builds(str.__add__, NUMBERS, SCRAPS)),
)


@settings(max_examples=1000)
@given(
    name=st.sampled_from(["cg1", '"cg1"', "ch.1.2F"]) | st.text('c1"# ,é', max_size=3),
    cells=st.lists(CELLS, min_size=1, max_size=3),
    delimiter=st.sampled_from("\t,; "),
    decimal=st.sampled_from(".,"),
)
def test_whatever_is_plain_reads_as_the_general_parser_reads_it(name, cells, delimiter, decimal):
    line = delimiter.join([name, *(cell.replace(".", decimal) for cell in cells)])
    fast = compiled(line, len(cells), delimiter, decimal)
    if fast is not None:
        slow = general(line, len(cells), delimiter, decimal)
        assert slow is not None
        assert fast[0] == slow[0]
        np.testing.assert_array_equal(fast[1], slow[1])


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("spread", [1, -12])
def test_ordinary_numbers_are_plain_and_exact(form, spread):
    numbers = (np.random.default_rng(0).random(5000) ** 3 * spread).tolist()
    cells = [form.format(number) for number in numbers]
    _, values = compiled("\t".join(["cg1", *cells, "NA", "", "nan"]), 5003)
    np.testing.assert_array_equal(values, np.float32([*map(float, cells), *[np.nan] * 3]))


def test_a_number_between_two_floats_is_left_to_the_general_parser():
    low = np.float32(0.7)
    middle = (Decimal(float(low)) + Decimal(float(np.nextafter(low, np.float32(1))))) / 2
    assert compiled(f"cg1\t{middle:.17f}\t0.5", 2) is None
    assert compiled(f"cg1\t0.5\t{middle:.17f}", 2) is None


@pytest.mark.parametrize(
    "line",
    ["cg1\t0.5", "cg1\t0.5\t0.5\t0.5", "cg1\t0.5x\t0.5", "cg1\tNAB\t0.5", "c" * 65 + "\t0\t0"],
)
def test_other_lines_are_not_plain(line):
    assert compiled(line, 2) is None
