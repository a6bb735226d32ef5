"""Clinical tables, workbooks, annotation, and the tables that a run writes."""
