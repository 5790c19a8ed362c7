"""Finite differences in account over base."""
