"""What a document says, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.report.charts import Chart
from pipeline.report.exhibits import Exhibit


class Headline(NamedTuple):
    label: str
    value: float | None
    text: str  # the value, rounded for reading
    detail: str
    section: str = ""  # the title of the one that has more


class Finding(NamedTuple):
    passed: bool
    text: str
    section: str = ""  # the title of the one that has the details


@dataclass(frozen=True)
class Section:
    title: str  # also names its sheet
    reading: str  # what the figures say, in a line
    parts: Sequence[Chart | Exhibit | None]  # None stands for a part with nothing to show
    note: str = ""  # what the figures mean

    @property
    def charts(self) -> list[Chart]:
        return [part for part in self.parts if isinstance(part, Chart)]

    @property
    def tables(self) -> list[Exhibit]:
        return [part for part in self.parts if isinstance(part, Exhibit)]


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    sections: Sequence[Section]
    headlines: Sequence[Headline] = ()
    findings: Sequence[Finding] = ()
