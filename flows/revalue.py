"""The flow behind `gmxb run`."""

from prefect import flow

from flows.runs import failing_plainly, name_run
from flows.stages import Incomplete, Valuation, fail_if_incomplete, load
from pipeline.cluster.connection import Cluster
from pipeline.inputs import Overrides
from pipeline.locations import file_name
from pipeline.results.contents import Results


def revalue(
    run_file: str,
    output: str,
    overrides: Overrides = (),
    previous: str | None = None,
    cluster: Cluster | None = None,
    force: bool = False,
) -> Results:
    """Values a book into a folder, as a run of the flow `revalue`.

    A URL may hold a password, so the arguments are not the flow's parameters, which Prefect would store.
    """

    @flow(name="revalue", persist_result=False)
    @failing_plainly
    def run() -> Results:
        name_run(file_name(run_file), "to", file_name(output))
        valuation = Valuation(output, cluster or Cluster(), force=force)
        results = valuation.of(load(valuation, run_file, overrides), previous)
        fail_if_incomplete(results, output)
        return results

    try:
        return run()
    except Incomplete as incomplete:  # failed for Prefect; for the caller, results that say so
        assert incomplete.results
        return incomplete.results
