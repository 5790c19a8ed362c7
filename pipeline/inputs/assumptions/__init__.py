"""Life tables, curves and quotes, and whether their figures are plausible."""
