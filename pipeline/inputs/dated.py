"""Ages, durations and terms from a book's dates."""

import numpy as np

from pipeline.inputs.cells import Dates
from pricers.terms.spec import Floats

_MONTHS_ADDED = {"last_birthday": 0, "nearest_birthday": 6, "next_birthday": 12}


def months_between(start: Dates, end: Dates) -> Floats:
    """Whole months, NaN where a date is missing. From the 31st, a shorter month is over on its last day."""
    start_month, end_month = start.astype("datetime64[M]"), end.astype("datetime64[M]")
    month_goes_on = (end + np.timedelta64(1, "D")).astype("datetime64[M]") == end_month
    unfinished = (end - end_month < start - start_month) & month_goes_on
    return (end_month - start_month) / np.timedelta64(1, "M") - unfinished


def nearest_months(start: Dates, end: Dates) -> Floats:
    """So that a term which ends the day before an anniversary is a whole number of years."""
    return months_between(start, end + np.timedelta64(15, "D"))


def months_before(day: Dates, months: Floats) -> Dates:
    month = day.astype("datetime64[M]")
    earlier = month - months.astype("timedelta64[M]")
    last_day = earlier + np.timedelta64(1, "M") - np.timedelta64(1, "D")
    return np.minimum(earlier + (day - month), last_day)


def age_at(day: Dates, birth: Dates, basis: str) -> Floats:
    return (months_between(birth, day) + _MONTHS_ADDED[basis]) // 12
