"""How an installation is set up. The operator decides this, through `GMXB_` variables, and no form can."""

import re
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import quote
from zoneinfo import ZoneInfo

from pydantic import Field, HttpUrl, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gmxb_data import FOLDER
from pipeline.cluster.connection import Cluster, security
from pipeline.errors import InputError, MissingInput
from pipeline.inputs import load_run
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.limits import MOST_RUN_FILE_BYTES
from pipeline.locations import absolute, joined, parent, without_credentials
from pipeline.results.history import History

# Of a run on demand. Windows drops a last dot or space, and keeps some names for devices.
FOLDER_NAME = r"(?!(?i:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))\w[\w .-]{0,99}(?<![ .])"


class Site(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GMXB_", env_ignore_empty=True, validate_default=True)

    run_file: str = str(FOLDER / "examples/demo.yaml")
    inputs: str | None = None  # the run file's folder by default
    results: str = "results"

    scheduler: str | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    tls: Path | None = None
    patience: Annotated[float, Field(ge=1)] = Cluster.patience
    runs_at_once: Annotated[int, Field(ge=1)] = 3

    cron: str = "0 22 * * 1-5"
    timezone: ZoneInfo = ZoneInfo("UTC")
    days_back: Annotated[int, Field(ge=0, le=366)] = 0
    late_retries: Annotated[int, Field(ge=0)] = 18
    late_wait: Annotated[float, Field(gt=0)] = 600  # seconds
    longest_night: Annotated[float, Field(gt=0)] = 6 * 3600  # seconds
    move_limit: Annotated[float, Field(ge=0)] = 0.1
    count_limit: Annotated[float, Field(ge=0)] = 0.02
    reject_limit: Annotated[float, Field(ge=0, le=1)] = 0.01
    webhook: HttpUrl | None = Field(default=None, repr=False)

    reports_host: str = "127.0.0.1"
    reports_port: Annotated[int, Field(ge=1, le=65535)] | None = None
    reports_url: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None

    @field_validator("run_file", "inputs", "results")
    @classmethod
    def _absolute(cls, location: str | None) -> str | None:
        return location and absolute(location)

    @classmethod
    def current(cls, **given: Any) -> Self:
        try:
            return cls(**{name: each for name, each in given.items() if each is not None})
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            raise InputError(f"{name} (GMXB_{name.upper()}) cannot be used: {first['msg']}") from None

    def check(self) -> None:
        """Finds at start-up what would otherwise fail at night. The day's own inputs may be yet to come."""
        Source(self.run_file, without_credentials(self.run_file), tuple(self.readable)).read(
            MOST_RUN_FILE_BYTES
        )
        with suppress(MissingInput):
            load_run(self.run_file, {"valuation_date": date.today()}, within=self.readable)
        security(self.cluster.tls, "client")

    @property
    def cluster(self) -> Cluster:
        return Cluster(self.scheduler, self.workers, self.tls, self.patience)

    @property
    def input_folder(self) -> str:
        return self.inputs or parent(self.run_file)

    @property
    def readable(self) -> list[str]:
        """Whatever a run reads must be under one of these."""
        return [self.input_folder, self.results]

    @property
    def history(self) -> History:
        return History(self.results)

    def chosen(self, run_file: str, day: date | None) -> tuple[str, dict[str, Any]]:
        """The run file that a form names, and the override of its date. Left blank, they are last night's."""
        day = day or (None if run_file else self.history.baseline(date.max))
        path = joined(self.input_folder, run_file) if run_file else self.run_file
        return path, {"valuation_date": day} if day else {}

    def ratios_for(self, run_file: str, day: date | None) -> str | None:
        """A form's run of the nightly book keeps the fee ratios of that day's night, or the last before it."""
        after = day + timedelta(1) if day and day < date.max else date.max
        return None if run_file else self.history.night_before(after)

    def on_demand(self, name: str) -> str:
        if not re.fullmatch(FOLDER_NAME, name):
            raise InputError(f'the folder is "{name}"; expected a name of letters, digits, dots and dashes')
        return joined(self.results, "on_demand", name)

    def link(self, output: str) -> str | None:
        """Where a browser finds the documents in this folder of the results."""
        inside = output.removeprefix(self.results).replace("\\", "/").strip("/")
        return self.reports_url and f"{self.reports_url.rstrip('/')}/{quote(inside, safe='/=')}"
