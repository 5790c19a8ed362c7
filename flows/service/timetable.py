"""When nights are due, by the same reckoning as Prefect's scheduler."""

import asyncio
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

from prefect.schedules import Cron, Schedule
from pydantic import BaseModel

from flows.site import Site
from pipeline.errors import InputError

MOST_DAYS = 366  # that are looked back over


class Timetable(BaseModel, frozen=True):
    cron: str
    timezone: ZoneInfo
    days_back: int

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(cron=site.cron, timezone=site.timezone, days_back=site.days_back)

    @property
    def schedule(self) -> Schedule | None:
        try:
            return None if self.cron == "off" else Cron(self.cron, timezone=self.timezone.key)
        except ValueError:
            raise InputError(
                f'the cron is "{self.cron}"; expected five fields such as "0 22 * * 1-5", or off'
            ) from None

    def date_of(self, due: datetime) -> date:
        """The valuation date of a run that is due then."""
        there = due.astimezone(self.timezone)
        return date(there.year, there.month, there.day) - timedelta(days=self.days_back)

    def next_due(self, start: datetime) -> datetime | None:
        from prefect.server.schemas.schedules import CronSchedule

        if not self.schedule:
            return None
        found = asyncio.run(CronSchedule(cron=self.cron, timezone=self.timezone.key).get_dates(1, start))
        return next((datetime.fromtimestamp(each.timestamp(), self.timezone) for each in found), None)

    def nights(self, start: datetime, end: datetime) -> Iterator[tuple[date, datetime]]:
        """Each valuation date that falls due between the two, and when it first does."""
        start = max(start, end - timedelta(MOST_DAYS))
        while (due := self.next_due(start)) and due <= end:
            yield self.date_of(due), due
            start = datetime.combine(due.date() + timedelta(1), time(), self.timezone)
