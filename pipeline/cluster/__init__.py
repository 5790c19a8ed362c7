"""Pricing batches on dask: connecting, the fan-out, checkpoints and certificates."""
