"""Pydantic models of the study, the clinical record and the result. Internal."""
