"""For dask's `--preload pipeline.worker`: importing it loads all that pricing needs."""

from pipeline.cluster.processes import importing

with importing():
    import distributed  # noqa: F401
    import scipy.stats  # noqa: F401

    import pipeline.cluster.versions  # noqa: F401
