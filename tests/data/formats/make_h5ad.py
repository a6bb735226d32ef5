"""Writes indexed.h5ad, which takes anndata 0.14 or later: python make_h5ad.py"""

import anndata
import numpy as np
import pandas as pd

obs = pd.DataFrame(
    {
        "age": [61.5, np.nan, 47],
        "stage I/II": pd.Categorical(["yes", None, "no"]),
        "visits": pd.array([1, None, 3], "Int64"),
    },
    pd.Index(["P1", "P2", "P3"], name="sample"),
)
var = pd.DataFrame({"gene": ["AHRR", "F2RL3"]}, ["cg05575921", "cg03636183"])
betas = np.array([[0.1, 0.2], [np.nan, 0.4], [0.5, 0.6]], np.float32)
anndata.AnnData(betas, obs, var, uns={"a/b": 1}).write_h5ad("indexed.h5ad", compat="0.14")
