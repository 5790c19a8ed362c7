"""The tables of a run, attribution between two, and the store with its formats."""
