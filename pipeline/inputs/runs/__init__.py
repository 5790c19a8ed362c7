"""A run file with all that it names, read and checked."""
