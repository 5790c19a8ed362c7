"""What an operator is told about a night: as Prefect events, and through a webhook if one is set."""

from collections.abc import Iterator
from datetime import date

import httpx
from prefect.events import emit_event
from prefect.logging import get_logger

from flows.site import Site
from pipeline.locations import without_credentials
from pipeline.results.attribution import unattributed
from pipeline.results.contents import Results


def concerns(results: Results, site: Site) -> Iterator[tuple[str, str]]:
    """The kind and the message of each."""
    if rejected := len(results.rejected):
        yield "rejections", f"rows rejected: {rejected:,}. The first: {results.rejected['message'].iloc[0]}"
    previous = results.manifest.get("previous")
    if not previous or results.manifest["status"] != "complete":
        return
    if reason := unattributed(results.manifest):
        yield "attribution", reason
    for kind, column, limit in (
        ("move", "reserve", site.move_limit),
        ("count", "policies", site.count_limit),
    ):
        before, now = previous[column], results.total[column]
        if not abs(now - before) <= limit * abs(before):
            change = f"from {before:,.0f} on {previous['valuation_date']} to {now:,.0f}"
            yield kind, f"the book's {column} went {change}, beyond the limit of {100 * limit:g}%"


def alert(site: Site, day: date, kind: str, message: str) -> None:
    """A webhook that is down is logged, and never fails the run. Its URL is a secret, so is not logged."""
    event, text = f"gmxb.nightly.{kind}", without_credentials(f"gmxb, {day}: {message}")
    payload = {"text": text, "event": event, "valuation_date": str(day)}
    payload["results"] = without_credentials(night := site.history.night(day))
    if link := site.link(night):
        payload["report"] = f"{link}/report.html"
    emit_event(event, {"prefect.resource.id": f"gmxb.valuation.{day}"}, payload=payload)
    if site.webhook:
        try:
            httpx.post(str(site.webhook), json=payload, timeout=10).raise_for_status()
        except httpx.HTTPError as error:
            get_logger("gmxb").warning("The webhook did not take %s (%s)", event, type(error).__name__)
