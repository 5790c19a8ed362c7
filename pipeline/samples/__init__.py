"""Synthetic in-force books for the example run files."""
