"""Faults on real worker processes."""

import os
import socket
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import dask
import pytest
from distributed import LocalCluster

from pipeline.api import value_book
from pipeline.cluster import fanout, versions
from pipeline.cluster.certificates import write_certificates
from pipeline.cluster.checkpoints import Checkpoints
from pipeline.cluster.connection import SETTINGS, Cluster, security
from pipeline.cluster.fanout import FanOut
from pipeline.cluster.processes import prepare_workers
from pipeline.errors import InputError, RunError
from pipeline.inputs import load_run, read_book
from pipeline.planning.plan import make_plan
from tests.operations import assert_identical, book, eventually, run_data

# The fixture is so that workers find the kernels compiled.
pytestmark = [pytest.mark.server, pytest.mark.usefixtures("undisturbed")]


@contextmanager
def connected(cluster, faults):
    planted = {"distributed.worker.preload": [str(faults.preload)], "test_faults": str(faults.folder)}
    with dask.config.set(planted), cluster.connected() as client:
        yield client


@pytest.fixture(scope="module")
def client(fault_switches):
    with connected(Cluster(workers=2), fault_switches) as client:
        yield client


def value(client, folder, policies=None, patience=60):
    execute = FanOut(client, Checkpoints(folder), patience)
    return value_book(run_data(), book() if policies is None else policies, execute=execute), execute


def test_workers_give_this_processs_results_to_the_last_bit_in_any_row_order(client, tmp_path, undisturbed):
    results, execute = value(client, tmp_path, book().sample(frac=1, random_state=1))
    assert_identical(results, undisturbed)
    assert (execute.reused, execute.most_workers) == (0, 2)


def test_a_worker_has_one_thread_and_so_has_its_blas(client):
    assert set(client.nthreads().values()) == {1}
    assert set(client.run(os.getenv, "OPENBLAS_NUM_THREADS").values()) == {"1"}


def copies(count):
    run = load_run(run_data())
    batch = make_plan(run, read_book(run, book())).batches[0]
    return [replace(batch, rows=batch.rows + 100 * place) for place in range(count)]


@pytest.mark.parametrize(("limit", "window"), [({"MOST_BATCHES": 25}, 25), ({"MOST_BYTES": 1}, 16)])
def test_only_a_window_of_batches_is_under_way(client, tmp_path, limit, window):
    many = copies(60)
    with patch.object(client, "submit", wraps=client.submit) as submit, patch.multiple(fanout, **limit):
        for place, priced in enumerate(FanOut(client, Checkpoints(tmp_path), 60)(many)):
            assert list(priced.rows) == list(many[place].rows)
            assert place < submit.call_count <= place + window
    assert place == 59


def test_an_adaptive_cluster_grows_from_no_workers_to_its_maximum_and_shrinks_again(tmp_path, faults):
    """Sixteen of these batches are four seconds of work, for which dask would start one worker."""
    many = copies(240)
    faults.arm("slow", age=many[0].columns["issue_age"][0])
    planted = {"distributed.worker.preload": [str(faults.preload)], "test_faults": str(faults.folder)}
    prepare_workers()
    with dask.config.set(SETTINGS | planted), bare_scheduler(threads_per_worker=1) as cluster:
        cluster.adapt(minimum=0, maximum=4, interval="200ms")
        with Cluster(cluster.scheduler_address).connected() as client:
            assert not client.nthreads()
            execute = FanOut(client, Checkpoints(tmp_path), 120)
            assert [each.rows[0] for each in execute(many)] == [each.rows[0] for each in many]
            assert execute.most_workers == 4
            eventually(lambda: not client.nthreads())


def test_a_truncated_checkpoint_is_priced_again(client, tmp_path, undisturbed):
    value(client, tmp_path)
    damaged = next(tmp_path.glob(".gmxb/checkpoints/*"))
    damaged.write_bytes(damaged.read_bytes()[:-1])
    results, execute = value(client, tmp_path)
    assert_identical(results, undisturbed)
    assert execute.reused == 2


def test_nothing_stale_is_reused_after_an_input_changes(client, tmp_path):
    value(client, tmp_path)
    results, execute = value(client, tmp_path, book(scale=0.9))
    assert_identical(results, value_book(run_data(), book(scale=0.9)))
    assert execute.reused == 0


def test_a_killed_worker_changes_nothing(client, faults, tmp_path, undisturbed):
    faults.arm("die once", age=44)
    assert_identical(value(client, tmp_path)[0], undisturbed)
    assert len(faults.struck()) == 1


@pytest.mark.parametrize(
    ("fault", "reason"), [("raise", "ZeroDivisionError: a planted"), ("die", "killed its worker")]
)
def test_a_group_that_always_fails_is_isolated(client, faults, tmp_path, fault, reason):
    faults.arm(fault, age=44)
    results, _ = value(client, tmp_path, book(24))
    failed = results.tables["failed"]
    assert list(failed["policy_id"]) == ["P004", "P016"]
    assert failed["reason"].str.contains(reason).all()
    assert results.manifest["status"] == "incomplete"
    others = value_book(run_data(), book(24).drop([4, 16]))
    assert list(results.policies["reserve"]) == list(others.policies["reserve"])
    assert results.total["reserve"] == pytest.approx(others.total["reserve"], rel=1e-12)


def test_the_search_for_failing_groups_is_bounded(client, faults, tmp_path, monkeypatch):
    monkeypatch.setattr(fanout, "MOST_SEARCHES", 0)
    faults.arm("raise", age=44)
    assert set(value(client, tmp_path)[0].tables["failed"]["policy_id"]) == {"P001", "P004", "P007", "P010"}


def test_a_worker_of_another_version_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr(versions, "CODE_VERSION", "gmxb 99")
    with (
        pytest.raises(RunError, match=r"worker at tcp://127.* is refused: it has gmxb 0.*expected gmxb 99"),
        Cluster(client.scheduler.address).connected(),
    ):
        pass
    with pytest.raises(RunError, match="joined the cluster is refused"):
        value(client, tmp_path)


def test_an_unreachable_scheduler_is_a_message():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with (
            pytest.raises(RunError, match=f"no scheduler answered at {address} within 1 s"),
            Cluster(address, patience=1).connected(),
        ):
            pass


def bare_scheduler(**options):
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    return LocalCluster(n_workers=0, host="127.0.0.1", **quiet, **options)


def test_a_scheduler_without_workers_is_a_message(tmp_path):
    with (
        bare_scheduler() as bare,
        Cluster(bare.scheduler_address).connected() as client,
        pytest.raises(RunError, match="has had no workers for 1 s"),
    ):
        value(client, tmp_path, patience=1)


def test_a_scheduler_that_goes_away_is_a_message(tmp_path):
    with bare_scheduler() as bare, Cluster(bare.scheduler_address, patience=2).connected() as client:
        bare.loop.add_callback(bare.loop.call_later, 1, bare.scheduler.close)
        with pytest.raises(RunError, match="stopped answering"):
            value(client, tmp_path, patience=4)


def test_certificates_from_another_authority_are_turned_away(tmp_path):
    for name in ("ours", "theirs"):
        write_certificates(tmp_path / name, days=1)
    with bare_scheduler(security=security(tmp_path / "ours", "scheduler")) as bare:
        with Cluster(bare.scheduler_address, tls=tmp_path / "ours").connected() as client:
            assert client.scheduler.address.startswith("tls://")
        with (
            pytest.raises(RunError, match="certificates"),
            Cluster(bare.scheduler_address, tls=tmp_path / "theirs", patience=2).connected(),
        ):
            pass
    assert (tmp_path / "ours/client.pem").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="expected a new folder"):
        write_certificates(tmp_path / "ours", days=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheduler": "nowhere"}, "expected an address such as"),
        ({"scheduler": "tls://127.0.0.1:1"}, "needs certificates"),
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "give only one"),
    ],
)
def test_a_cluster_that_is_wrongly_given_is_refused_before_connecting(settings, message):
    with pytest.raises(InputError, match=message), Cluster(**settings).connected():
        pass
