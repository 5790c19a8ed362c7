"""For dask's `--preload pipeline.worker`: importing it loads all that pricing needs."""

import pipeline.cluster.versions  # noqa: F401
