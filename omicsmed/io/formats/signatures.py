"""What a file is, by its first bytes."""

import re
from dataclasses import dataclass

SIGNATURE_BYTES = 256
AS_TEXT = "Give a text table separated by tabs, commas or semicolons."


@dataclass(frozen=True)
class Format:
    """A kind of file other than a text table."""

    key: str
    """Names the reader. It is "" for a kind that is refused."""
    name: str
    signature: bytes
    remedy: str = AS_TEXT


_DOWNLOAD = "Download the table again, or save it as text separated by tabs or commas."
_FORMATS = (
    Format("", "an OpenDocument file", rb"PK\x03\x04.{26}mimetype", "Save it as .xlsx or .csv."),
    Format("workbook", "an Excel workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
    Format("parquet", "a Parquet file", rb"PAR1[\x00-\x1f]"),
    Format("r", "an R data file", rb"(RDX[23]\n)?X\n\x00\x00"),
    Format("spss", "an SPSS file", rb"\$FL[23]"),
    Format("stata", "a Stata file", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    Format("sas", "a SAS file", rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB(RARY|V8)"),
    Format(
        "",
        "a Python pickle, which is never loaded as it can run any code",
        rb"\x80[\x02-\x05]|c(copy_reg|pandas\.[\w.]+|numpy\.[\w.]+)\n\w+\np\d|\([dl]p\d\n",
        "If you trust it, load it in Python and export it, as with "
        "pandas.read_pickle(...).to_parquet(...) or .to_csv(...).",
    ),
    Format(
        "",
        "an R data file saved as text or in a machine's own byte order",
        rb"RD[AB][23]\n|A\r?\n[23]\r?\n\d{6}\r?\n|B\n[\x02\x03]\x00",
        "Save it again with the defaults of saveRDS.",
    ),
    Format(
        "",
        "a SAS catalog of formats",
        rb"\x00{12}\xc2\xea\x81\x63",
        "Name the .sas7bdat file, and keep the catalog beside it.",
    ),
    Format("", "an HDF5 file (unpack it if it is a compressed .h5ad)", rb"\x89HDF\r\n\x1a\n"),
    Format("", "a Feather file", rb"ARROW1\x00|FEA1\x00", "Save it as Parquet or as text."),
    Format("", "a NumPy array, which has no ids", rb"\x93NUMPY"),
    Format("", "a PDF document", rb"%PDF-\d"),
    Format("", "an SQLite database", rb"SQLite format 3\x00"),
    Format(
        "",
        "a raw IDAT file",
        rb"IDAT\x03",
        "Turn the IDAT files into betas first, with minfi or SeSAMe for example.",
    ),
    Format("", "compressed with zstd", rb"\x28\xb5\x2f\xfd", "Unpack it first."),
    Format(
        "",
        "a web page or XML, perhaps the error page of a failed download",
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table[ >])",
        _DOWNLOAD,
    ),
    Format(
        "",
        "JSON, perhaps the error message of a failed download",
        rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*["}]',
        _DOWNLOAD,
    ),
)


def format_of(start: bytes) -> Format | None:
    """Return the format of a file that starts with these bytes, or None if it may be text."""
    start = start[:SIGNATURE_BYTES]
    return next((one for one in _FORMATS if re.match(one.signature, start, re.DOTALL)), None)
