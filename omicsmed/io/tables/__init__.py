"""Clinical tables, annotations, lists of CpGs, and the tables that a run writes."""
