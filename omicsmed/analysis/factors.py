"""Hidden factors: describing them so that a user can recognise them.

docs/method.md defines them under "Hidden factors".
"""

import pandas as pd

from omicsmed._messages import public
from omicsmed.analysis.dataset import Dataset
from omicsmed.analysis.parts import Part, effect_of
from omicsmed.schemas.result import Factors
from omicsmed.schemas.study import Method
from omicsmed.stats import factors
from omicsmed.stats.factors import HiddenFactors
from omicsmed.stats.regression import difference_of_coefficients


def describe_factors(hidden: HiddenFactors, dataset: Dataset, method: Method) -> Part:
    """Give each sample's factors, their links with the known variables, and the broad effect."""
    subjects, values = hidden.subjects, hidden.values
    covariates = list(map(public, dataset.cohort.design.columns))
    described = Factors(
        count=hidden.count,
        exposure_share=factors.exposure_share(subjects, values),
        links=factors.factor_links(subjects, values, covariates).to_dict("records"),
    )
    fields = {
        "n_factors": hidden.count if method.factors else 0,
        "factors": described,
        "broad_effect": effect_of(
            difference_of_coefficients(subjects, values, method.confidence), subjects
        ),
    }
    names = [f"factor_{number}" for number in range(1, hidden.count + 1)]
    table = pd.DataFrame(values, pd.Index(dataset.cohort.ids, name="sample"), names)
    return Part(fields, tables={"factors": table})
