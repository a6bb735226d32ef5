"""Several cohorts' results together: replication, and a pooled test of each CpG."""
