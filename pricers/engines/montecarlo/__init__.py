"""Simulation on quasi-random paths."""
