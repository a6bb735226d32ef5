"""A matrix, a cohort and settings in; one MediationResult out. No files."""
