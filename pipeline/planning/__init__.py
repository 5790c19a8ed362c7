"""Products to jobs, jobs to batches, and pricing one."""
