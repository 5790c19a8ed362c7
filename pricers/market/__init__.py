"""Rates, indices and lives as processes, the annuity prices that follow, and the real world."""
