"""`python -m flows.server_process PORT [SCRATCH]`: Prefect's server, until standard input closes.

With a scratch folder it is a temporary server, whose database is there.
"""

import os
import shutil
import sys
import time
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from threading import Thread
from typing import Any

from pipeline.cluster.processes import importing

GRACE = 60  # seconds for a standing server to stop, or to finish a migration that SQLite could not roll back


def main(port: str, scratch: str | None = None) -> None:
    with importing():
        if scratch:
            _use_empty_database(Path(scratch))

        import uvicorn
        from prefect.server.api.server import create_app

        app = _waiting_to_start_runs(create_app(ephemeral=bool(scratch), final=True))
    server = uvicorn.Server(
        uvicorn.Config(app, "127.0.0.1", int(port), log_level="warning", timeout_graceful_shutdown=3)
    )
    # Not sooner: on Windows, a thread that waits on standard input stops libraries from loading.
    Thread(target=_stop_with_parent, args=(server, scratch), daemon=True).start()
    server.run()


def _waiting_to_start_runs(app: Callable) -> Callable:
    """Makes a request to start a run wait for SQLite's write lock.

    Prefect's transaction reads before it writes, so SQLite refuses it at once if another has written
    meanwhile. The answer is then 503, on which Prefect's clients try again but its UI does not.
    """
    from sqlalchemy import Engine, event

    starting = ContextVar("starting", default=False)

    @event.listens_for(Engine, "before_cursor_execute", retval=True, named=True)
    def lock_first(statement: str, parameters: object, **_: object) -> tuple[str, object]:
        early = starting.get() and statement == "BEGIN DEFERRED"
        return "BEGIN IMMEDIATE" if early else statement, parameters

    async def serve(scope: dict, receive: Callable, send: Callable) -> None:
        starting.set(scope.get("path", "").endswith("/create_flow_run"))
        await app(scope, receive, send)

    return serve


def _stop_with_parent(server: Any, scratch: str | None) -> None:
    os.read(sys.stdin.fileno(), 1)
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        server.should_exit = True
        time.sleep(GRACE)
    os._exit(0)


def _use_empty_database(scratch: Path) -> None:
    """Its tables are made as they end up: Prefect would take several seconds to go through every migration."""
    database = scratch / "prefect.db"
    os.environ.pop("PREFECT_API_DATABASE_CONNECTION_URL", None)
    os.environ.update(
        PREFECT_HOME=str(scratch),
        PREFECT_SERVER_DATABASE_CONNECTION_URL=f"sqlite+aiosqlite:///{database}",
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
    )

    from prefect.server.database.orm_models import Base
    from sqlalchemy import create_engine
    from sqlalchemy.schema import CreateIndex, CreateTable

    with create_engine(f"sqlite:///{database}").begin() as connection:
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
        for table in Base.metadata.tables.values():
            connection.execute(CreateTable(table))
            for index in table.indexes:  # some are declared twice, on which `create_all` fails
                connection.execute(CreateIndex(index, if_not_exists=True))


if __name__ == "__main__":
    main(*sys.argv[1:])
