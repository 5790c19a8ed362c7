"""Reserves, fair fees, Greeks and the tail: what is worked out by valuing again."""
