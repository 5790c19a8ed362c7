"""A book in, results out."""
