"""A table to a checked book, with the rows that are excluded or rejected."""
