"""For dask's `--preload pipeline.worker`: importing it loads all that pricing needs."""

import scipy.stats  # noqa: F401

import pipeline.cluster.versions  # noqa: F401
