"""What a report is made from."""

from dataclasses import dataclass, fields

import pandas as pd

from omicsmed.schemas.result import Result


@dataclass(frozen=True)
class ReportData:
    """A result and its tables. Rows of samples are only ever shown summed up."""

    result: Result
    samples: pd.DataFrame  # time, event, exposure
    variables: pd.DataFrame  # a float or categorical column per covariate
    orderings: pd.DataFrame
    frequencies: pd.DataFrame
    top: pd.DataFrame  # the first rows of cpgs.tsv.gz
    genes: pd.DataFrame  # the first rows of genes.tsv
    manhattan: pd.DataFrame
    qq: pd.DataFrame


TABLES = tuple(field.name for field in fields(ReportData)[1:])
