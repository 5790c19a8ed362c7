"""The flow behind `gmxb run`."""

from prefect import flow

from flows.stages import Incomplete, Valuation, load
from pipeline.cluster.connection import Cluster
from pipeline.inputs import Overrides
from pipeline.results.contents import Results


def revalue(
    run_file: str,
    output: str,
    overrides: Overrides = (),
    previous: str | None = None,
    cluster: Cluster | None = None,
) -> Results:
    """Values a book into a folder, as a run of the flow `revalue`.

    A URL may hold a password, so the arguments are not the flow's parameters, which Prefect would store.
    """

    @flow(name="revalue", persist_result=False)
    def run() -> Results:
        valuation = Valuation(output, cluster or Cluster())
        return valuation.of(load(valuation, run_file, overrides), previous)

    try:
        return run()
    except Incomplete as incomplete:  # failed for Prefect; for the caller, results that say so
        assert incomplete.results
        return incomplete.results
