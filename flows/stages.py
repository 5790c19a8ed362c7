"""The stages of a valuation, each a Prefect task."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from threading import Thread
from typing import Generic, TypeVar, cast

import pandas as pd
from prefect import get_run_logger, task
from prefect.artifacts import create_link_artifact
from prefect.cache_policies import NO_CACHE

from flows import digest
from flows.artifacts import correct, publish
from flows.progress import adviser, progress_of
from flows.runs import Work, failing_plainly, this_run
from pipeline.cluster.checkpoints import Checkpoints
from pipeline.cluster.connection import Cluster
from pipeline.cluster.fanout import FanOut
from pipeline.errors import InputError, RunError
from pipeline.inputs import Book, Overrides, Run, load_run, read_book
from pipeline.planning.advice import advice
from pipeline.planning.gathering import Gathered
from pipeline.planning.pilot import tolerances, tuned
from pipeline.planning.plan import Plan, make_plan
from pipeline.planning.pricing import Executor
from pipeline.report import documents
from pipeline.results.assembly import total
from pipeline.results.attribution import UNATTRIBUTED, attribute, unattributed
from pipeline.results.close import in_order, roll_forward
from pipeline.results.contents import Results
from pipeline.results.fee_ratios import with_earlier_ratios
from pipeline.results.history import as_previous
from pipeline.results.store import amend_results, check_output, read_manifest, read_results, write_results
from pipeline.results.stored_inputs import stored_inputs
from pipeline.storage.folders import Folder
from pipeline.watching import announce

T = TypeVar("T")

_MOVES = ("attribution", "roll_forward")  # the tables that rest on previous results


def stage(name: str) -> Callable[[Work], Work]:
    """Makes a Prefect task that fails with our message alone, and is called as a plain function is."""

    def decorate(work: Work) -> Work:
        as_task = task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
        run = as_task(failing_plainly(work))
        return cast(Work, lambda *given, **named: run(*given, **named, return_state=True).result())

    return decorate


class Held(Generic[T]):
    """Prefect walks through a task's dataclasses, however large. It passes a plain object on as it is."""

    def __init__(self, value: T) -> None:
        self.value = value


class Incomplete(RunError):
    """The results are stored, but leave out policies that could not be priced, or too many that were rejected."""

    def __init__(self, message: str, results: Results | None = None) -> None:
        super().__init__(message)
        self.results = results


def fail_if_incomplete(results: Results, output: str) -> None:
    if results.manifest["status"] != "complete":
        raise Incomplete(digest.failures(results, output), results)


class Valuation:
    """What the stages of one run share."""

    def __init__(
        self,
        output: str,
        cluster: Cluster,
        force: bool = False,
        link: str | None = None,
        reject_limit: float | None = None,
    ) -> None:
        self.output, self.cluster, self.force = output, cluster, force
        self.link, self.reject_limit = link, reject_limit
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
        return report(self, results).value

    def attribute_again(self, previous: str | None) -> None:
        """For stored results whose previous ones have changed. Even if it fails, the old attribution goes."""
        stored = read_results(self.output)
        for name in _MOVES:
            stored.tables.pop(name, None)
        stored.manifest.pop("previous", None)
        if old := unattributed(stored.manifest):
            stored.manifest["warnings"].remove(old)
        with self._open:
            results = attribute_move(self, Held(stored), previous).value if previous else stored
        amend_results(results, self.output, documents(results), _MOVES)
        if run := results.manifest.get("flow_run"):
            correct(run, *_totals(results, self.output), self.link)
        if results.manifest["status"] == "complete":
            Checkpoints(self.output).clear()
            if reason := unattributed(results.manifest):
                raise RunError(reason.removeprefix(UNATTRIBUTED))

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        announce(name)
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


@stage("load and check")
def load(
    valuation: Valuation, run_file: str, overrides: Overrides, within: Sequence[str] | None = None
) -> Held[tuple[Run, Book]]:
    with valuation.timing("load"):
        run = load_run(run_file, overrides, within=within)
        return Held((run, read_book(run)))


@stage("load and check")
def load_stored(valuation: Valuation, folder: str, home: str, within: list[str]) -> Held[tuple[Run, Book]]:
    with valuation.timing("load"):
        return Held(stored_inputs(folder, home, within))


@stage("group")
def group(valuation: Valuation, inputs: Held[tuple[Run, Book]], previous: str | None) -> Held[Plan]:
    with valuation.timing("group"):
        run, book = inputs.value
        if previous:
            read_manifest(previous)
        plan = make_plan(run, with_earlier_ratios(book, previous))
        check_output(valuation.output, valuation.force)
        for each in advice(plan):
            get_run_logger().warning(each)
            adviser.get()(each)
        return Held(plan)


@stage("price")
def price(valuation: Valuation, plan: Held[Plan]) -> Held[tuple[Plan, Gathered]]:
    chosen = plan.value
    if tolerances(chosen):
        with valuation.pricing("pilot") as execute:
            chosen = tuned(chosen, execute)
    meanwhile = Thread(target=lambda: chosen.martingale, daemon=True)  # a run that stops need not wait
    with valuation.pricing("price") as execute:
        meanwhile.start()
        gathered = chosen.price(execute)
    meanwhile.join()
    return Held((chosen, gathered))


@stage("total")
def add_up(valuation: Valuation, priced: Held[tuple[Plan, Gathered]]) -> Held[Results]:
    assert valuation.fan_out
    with valuation.timing("total"):
        results = total(*priced.value)
        results.manifest["counts"]["batches_reused"] = valuation.fan_out.reused
        results.manifest.update(workers=valuation.fan_out.most_workers, flow_run=str(this_run().id))
        if valuation.reject_limit is not None and (reason := results.beyond(valuation.reject_limit)):
            results.manifest.update(status="incomplete", incomplete=reason)
        return Held(results)


@stage("attribute")
def attribute_move(valuation: Valuation, results: Held[Results], previous: str) -> Held[Results]:
    """Today's figures are worth having even if the move cannot be explained, so that is only a warning."""
    later = results.value
    try:
        earlier = read_results(previous)
        later.manifest["previous"] = as_previous(earlier)
        if any(each.manifest["status"] != "complete" for each in (earlier, later)):
            raise RunError(
                "the policies that an incomplete run leaves out would count as exits or new business"
            )
        with valuation.pricing("attribute") as execute:
            moves = {"attribution": attribute(earlier, later, execute)}
            if later.manifest["run"]["mrb"] and in_order(earlier, later):
                moves["roll_forward"] = roll_forward(earlier, later, execute)
    except (InputError, RunError) as failure:
        later.manifest["warnings"].append(f"{UNATTRIBUTED}{failure}")
        return results
    return Held(replace(later, tables=later.tables | moves))


@stage("report")
def report(valuation: Valuation, held: Held[Results]) -> Held[Results]:
    results, output = held.value, valuation.output
    timings = results.manifest["timings"]
    timings |= valuation.timings
    with valuation.timing("report"):
        pages = documents(results)
    timings |= valuation.timings
    announce("write")
    write_results(results, output, pages, valuation.force)
    if "failed" not in results.tables:
        Checkpoints(output).clear()

    title, table, notes = _totals(results, output)
    publish("totals", title, table, notes, valuation.link)
    if valuation.link:
        create_link_artifact(f"{valuation.link}/report.html", "Open the report", "report", "Report")
    get_run_logger().info(" ".join(notes))
    return held


def _totals(results: Results, output: str) -> tuple[str, pd.DataFrame, list[str]]:
    day = results.manifest["valuation_date"]
    notes = [*(f"Warning: {each}" for each in results.manifest["warnings"]), *digest.notes(results, output)]
    notes.append(f"Report: {Folder(output).address('report.html')}")
    return f"Totals at {day}" if day else "Totals", digest.totals(results), notes
