"""From a matrix's sample ids and clinical tables to the arrays that the estimator takes."""

from omicsmed.cohort.build import build_cohort
from omicsmed.cohort.joined import IN_MEMORY
from omicsmed.cohort.matching import match_tables
from omicsmed.cohort.model import Cohort
from omicsmed.cohort.obs import align_clinical

__all__ = ["IN_MEMORY", "Cohort", "align_clinical", "build_cohort", "match_tables"]
