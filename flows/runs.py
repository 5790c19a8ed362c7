"""What every flow run shares: the settings that it may use, its name, and how it fails."""

import multiprocessing
import os
import re
import time
from collections.abc import Callable
from functools import wraps
from threading import Thread
from typing import Any, TypeVar, cast

import coolname.data
from prefect import get_run_logger
from prefect.client.orchestration import get_client
from prefect.client.schemas import FlowRun, State
from prefect.context import FlowRunContext
from prefect.exceptions import Pause
from prefect.states import Failed

from flows.site import Site
from pipeline.errors import InputError, RunError
from pipeline.locations import is_absolute

Work = TypeVar("Work", bound=Callable[..., Any])

_OPERATORS = ("env", "command", "working_dir")  # job variables that could change the site's settings
_OF_THE_FORM = (  # the adjectives of the names that the UI's form suggests
    "(Awesome|Ergonomic|Fantastic|Generic|Gorgeous|Handcrafted|Handmade|Incredible|Intelligent|Licensed"
    "|Practical|Refined|Rustic|Sleek|Small|Tasty|Unbranded)"
)


def failing_plainly(work: Work) -> Work:
    """For a task or a flow. Prefect would put its own words before our message, and log a traceback."""

    @wraps(work)
    def run(*arguments: Any, **named: Any) -> Any:
        try:
            return work(*arguments, **named)
        except (InputError, RunError) as failure:
            get_run_logger().error("%s", failure)
            return Failed(message=str(failure), data=failure)

    return cast(Work, run)


def this_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context and context.flow_run
    return context.flow_run


def site_of(run: FlowRun) -> Site:
    """The operator's settings, which whoever starts a run must not be able to change."""
    if run.deployment_id and run.job_variables:
        with get_client(sync_client=True) as client:
            deployed = client.read_deployment(run.deployment_id).job_variables
        for key, value in run.job_variables.items():
            if key.partition(".")[0] in _OPERATORS and value and value != deployed.get(key):
                raise InputError(
                    f"this run sets the job variable {key}, which is the operator's; start it without that"
                )
    return Site.current()


def begin() -> Site:
    """The first step of a served flow."""
    site, run = site_of(this_run()), this_run()
    if run.work_pool_name and not is_absolute(os.environ.get("GMXB_RESULTS", "")):
        raise InputError(
            "under a work pool, results would go to a temporary folder that is deleted; "
            "expected an absolute path or a URL in the worker's GMXB_RESULTS"
        )
    if run.deployment_id and (runner := multiprocessing.parent_process()):
        Thread(target=_end_with, args=(runner,), daemon=True).start()
    return site


def _end_with(runner: multiprocessing.process.BaseProcess) -> None:
    """The next `gmxb serve` takes this run for dead, so it must be."""
    runner.join()
    os._exit(1)


def come_back(state: State) -> None:
    """Ends this process, and the run starts afresh at the state's time: it holds nothing, and outlasts a crash.

    Without a deployment nothing would start it again, so it sleeps.
    """
    if not (run := this_run()).deployment_id:
        assert state.state_details.scheduled_time
        return time.sleep(max(state.state_details.scheduled_time.timestamp() - time.time(), 0))
    with get_client(sync_client=True) as client:
        answer = client.set_flow_run_state(run.id, state)
    raise Pause(state=answer.state or state)


def is_unnamed(run: FlowRun) -> bool:
    """Whether it has one of the names that Prefect makes up, of an adjective and an animal."""
    (first, _, last), word_lists = run.name.partition("-"), cast(Any, coolname.data.config)

    def has(word: str, lists: str) -> bool:
        return any(word in word_lists[each].get("words", ()) for each in word_lists[lists]["lists"])

    suggested = re.fullmatch(rf"{_OF_THE_FORM}-[A-Z]\D{{1,6}}", run.name)
    return bool(suggested) or (has(first, "adj_any") and has(last, "subj"))


def name_run(*case: object, unique: bool = False) -> str:
    """Names the run for its case, unless whoever started it gave a name. A unique one can name a folder."""
    run = this_run()
    if is_unnamed(run):
        run.name = " ".join(str(each) for each in case if each)[:90]
        if unique:
            run.name = " ".join([*re.sub(r"[^\w.-]", " ", run.name).lstrip(" .-").split(), run.id.hex[-6:]])
        with get_client(sync_client=True) as client:
            client.update_flow_run(run.id, name=run.name)
    return run.name
