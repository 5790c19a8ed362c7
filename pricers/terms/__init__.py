"""Contract terms and assumptions, as checked and immutable values."""
