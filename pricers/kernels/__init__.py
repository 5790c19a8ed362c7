"""Lanes, compiling and its cache. Nothing here knows of insurance."""
