"""A first run file, guessed from an extract's own headers and codes."""
