"""The stages of a valuation, each a Prefect task."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from flows import digest
from flows.progress import progress_of, publish, watcher
from pipeline.cluster.checkpoints import Checkpoints
from pipeline.cluster.connection import Cluster
from pipeline.cluster.fanout import FanOut
from pipeline.errors import InputError, RunError
from pipeline.inputs import Book, Overrides, Run, load_run, read_book
from pipeline.planning.gathering import Gathered
from pipeline.planning.pilot import tuned
from pipeline.planning.plan import Plan, make_plan
from pipeline.planning.pricing import Executor
from pipeline.report import documents
from pipeline.results.assembly import total
from pipeline.results.attribution import attribute
from pipeline.results.contents import Results
from pipeline.results.fee_ratios import with_earlier_ratios
from pipeline.results.store import check_output, read_manifest, read_results, write_results

T = TypeVar("T")

stage: Callable[..., Any] = partial(task, cache_policy=NO_CACHE, persist_result=False)


class Held(Generic[T]):
    """Prefect walks through a task's dataclasses, however large. It passes a plain object on as it is."""

    def __init__(self, value: T) -> None:
        self.value = value


class Incomplete(RunError):
    """The results are stored, without the policies that could not be priced."""

    def __init__(self, message: str, results: Results | None = None) -> None:
        super().__init__(message)
        self.results = results


class Valuation:
    """What the stages of one run share."""

    def __init__(self, output: str, cluster: Cluster) -> None:
        self.output, self.cluster = output, cluster
        self.timings: dict[str, float] = {}
        self.fan_out: FanOut | None = None
        self._open = ExitStack()

    def of(
        self, inputs: Held[tuple[Run, Book]], previous: str | None = None, attributed: bool = True
    ) -> Results:
        """Values checked inputs and stores the results. The previous ones give their fee ratios, and the move."""
        plan = group(self, inputs, previous)
        with self._open:
            results = add_up(self, price(self, plan))
            if previous and attributed:
                results = attribute_move(self, results, previous)
        stored = report(self, results).value
        if "failed" in stored.tables:
            raise Incomplete(digest.failures(stored, self.output), stored)
        return stored

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        watcher.get()(name, None)
        started = time.perf_counter()
        yield
        self.timings[name.replace(" ", "_")] = round(time.perf_counter() - started, 3)

    @contextmanager
    def pricing(self, name: str) -> Iterator[Executor]:
        """The cluster is started when first needed, and stops when the run has no more to price."""
        if self.fan_out is None:
            with self.timing("start cluster"):
                client = self._open.enter_context(self.cluster.connected())
                self.fan_out = FanOut(client, Checkpoints(self.output), self.cluster.patience)
        with self.timing(name), progress_of(name) as watch:
            yield partial(self.fan_out, watch=watch)


@stage(name="load and check", task_run_name="load and check")
def load(
    valuation: Valuation, run_file: str, overrides: Overrides, within: Sequence[str] | None = None
) -> Held[tuple[Run, Book]]:
    with valuation.timing("load"):
        run = load_run(run_file, overrides, within=within)
        return Held((run, read_book(run)))


@stage(task_run_name="group")
def group(valuation: Valuation, inputs: Held[tuple[Run, Book]], previous: str | None) -> Held[Plan]:
    with valuation.timing("group"):
        run, book = inputs.value
        if previous:
            read_manifest(previous)
        plan = make_plan(run, with_earlier_ratios(book, previous))
        check_output(valuation.output)
        return Held(plan)


@stage(task_run_name="price")
def price(valuation: Valuation, plan: Held[Plan]) -> Held[tuple[Plan, Gathered]]:
    chosen = plan.value
    if chosen.run.file.engine.tolerance:
        with valuation.pricing("pilot") as execute:
            chosen = tuned(chosen, execute)
    with valuation.pricing("price") as execute:
        return Held((chosen, chosen.price(execute)))


@stage(name="total", task_run_name="total")
def add_up(valuation: Valuation, priced: Held[tuple[Plan, Gathered]]) -> Held[Results]:
    assert valuation.fan_out
    with valuation.timing("total"):
        results = total(*priced.value)
        results.manifest["counts"]["batches_reused"] = valuation.fan_out.reused
        results.manifest["workers"] = valuation.fan_out.most_workers
        return Held(results)


@stage(name="attribute", task_run_name="attribute")
def attribute_move(valuation: Valuation, results: Held[Results], previous: str) -> Held[Results]:
    """Today's figures are worth having even if the move cannot be explained, so that is only a warning."""
    later = results.value
    try:
        earlier = read_results(previous)
        later.manifest["previous"] = {
            "valuation_date": earlier.manifest["valuation_date"],
            "reserve": float(earlier.policies["reserve"].sum()),
            "policies": len(earlier.policies),
        }
        if "failed" in earlier.tables or "failed" in later.tables:
            raise RunError("policies that could not be priced would count as exits or new business")
        with valuation.pricing("attribute") as execute:
            steps = attribute(earlier, later, execute)
    except (InputError, RunError) as failure:
        later.manifest["warnings"].append(f"the move from the previous results is not attributed: {failure}")
        return results
    return Held(replace(later, tables=later.tables | {"attribution": steps}))


@stage(task_run_name="report")
def report(valuation: Valuation, held: Held[Results]) -> Held[Results]:
    results, output = held.value, valuation.output
    timings = results.manifest["timings"]
    timings |= valuation.timings
    with valuation.timing("report"):
        pages = documents(results)
    timings |= valuation.timings
    watcher.get()("write", None)
    write_results(results, output, pages)
    if results.manifest["status"] == "complete":
        Checkpoints(output).clear()

    notes = [*(f"Warning: {each}" for each in results.manifest["warnings"]), *digest.notes(results, output)]
    publish("totals", "Totals", digest.totals(results), notes)
    get_run_logger().info(" ".join(notes))
    return held
