"""Where files are and how they were saved, their limits, and the wording of faults."""
