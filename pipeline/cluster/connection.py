"""Where batches are priced: on workers started for the run, or on a standing dask cluster."""

import logging
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from pipeline.cluster import versions
from pipeline.cluster.certificates import ROLES, role_files
from pipeline.cluster.processes import START_METHOD, prepare_workers
from pipeline.errors import InputError, RunError

SETTINGS = {
    "distributed.worker.multiprocessing-method": START_METHOD,
    "distributed.worker.profile.enabled": False,
    # With no dashboard nobody reads these gauges, and each worker started here adds a set to the flow's process.
    "distributed.admin.system-monitor.interval": "1 minute",
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.allowed-failures": 1,  # the fan-out tries again itself, with the batch alone
    "distributed.admin.large-graph-warning-threshold": "1GB",  # a batch carries its scenario file
    # dask opens these ports even with no dashboard, and they are never encrypted.
    "distributed.scheduler.http.routes": ["distributed.http.health"],
    "distributed.worker.http.routes": ["distributed.http.health"],
}


@dataclass(frozen=True)
class Cluster:
    scheduler: str | None = None  # its address; without one, workers are started on this machine
    workers: int | None = None  # how many to start; one for each core by default
    tls: Path | None = None  # a folder written by `gmxb certificates`; dask's own settings by default
    patience: float = 60.0  # seconds to wait for a scheduler that does not answer, or has no workers

    def __post_init__(self) -> None:
        if self.scheduler and self.workers:
            raise InputError("--workers starts workers here, and --scheduler uses a cluster's; give only one")

    @contextmanager
    def connected(self) -> Iterator[Client]:
        """Leaving the block, for any reason, withdraws the run's work and stops the workers it started."""
        with dask.config.set(SETTINGS), ExitStack() as stack:
            client = self._remote(self.scheduler) if self.scheduler else self._local(stack)
            stack.callback(client.close, timeout=10)
            yield client

    def _local(self, stack: ExitStack) -> Client:
        prepare_workers()
        scratch = stack.enter_context(TemporaryDirectory(prefix="gmxb-", ignore_cleanup_errors=True))
        cluster = LocalCluster(
            n_workers=self.workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,  # dask would pause a worker for good at its share of the machine
            local_directory=scratch,
            silence_logs=max(logging.getLogger("distributed").getEffectiveLevel(), logging.INFO),
        )
        return Client(stack.enter_context(cluster), set_as_default=False)

    def _remote(self, address: str) -> Client:
        scheme, _, place = address.rpartition("://")
        if scheme not in ("", "tcp", "tls") or not place.rpartition(":")[2].isdecimal():
            raise InputError(f'the scheduler is "{address}"; expected an address such as tls://host:8786')
        credentials = security(self.tls, "client")
        if scheme == "tls" and not credentials.get_tls_config_for_role("client")["ca_file"]:
            raise InputError(f"{address} needs certificates; expected their folder in --tls or GMXB_TLS")
        if scheme == "tcp" and credentials.require_encryption:
            raise InputError(f"{address} is not encrypted, though certificates are given; use tls://{place}")
        try:
            client = Client(address, security=credentials, timeout=self.patience, set_as_default=False)
        except (OSError, RuntimeError) as error:
            reason = str(error.__cause__ or error).rpartition(">: ")[2]  # without the connector's repr
            raise RunError(
                f"no scheduler answered at {address} within {self.patience:g} s; check that it is running, "
                f"and the address and certificates ({reason})"
            ) from None
        try:
            for name, found in client.run(versions.code_version, on_error="return").items():
                if not isinstance(found, OSError):  # which would be a worker that has just left
                    found = found if isinstance(found, str) else f"no working gmxb ({found})"
                    versions.refuse_other_version(f"the worker at {name}", found, versions.CODE_VERSION)
        except BaseException:
            client.close()
            raise
        return client


def security(folder: Path | None, role: str) -> Security:
    if folder is None:
        return Security()
    authority, certificate = map(str, role_files(folder, role))
    own = {f"tls_{each}_cert": certificate for each in ROLES}  # one process may act in several roles
    found = Security(require_encryption=True, tls_ca_file=authority, **own)
    try:
        found.get_connection_args(role)
    except (OSError, ssl.SSLError) as error:
        raise InputError(
            f"{authority} and {certificate} cannot be used ({error}); expected those from `gmxb certificates`"
        ) from None
    return found
