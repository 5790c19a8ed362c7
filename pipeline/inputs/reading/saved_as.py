"""The keys that name a file and say how it was saved."""

from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator

from pricers.terms.spec import Spec


def _number_as_name(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


Name = Annotated[
    str, Field(min_length=1), BeforeValidator(_number_as_name, json_schema_input_type=str | float)
]
FilePath = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]


class SavedAs(Spec):
    """How a file was saved. Each key is needed only where the file itself does not settle it."""

    sheet: Name | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """Of a CSV file, such as `cp1250`."""
    decimal_mark: Literal[".", ","] | None = None
    """Whether 1,234 is about a thousand (`.`) or about one (`,`)."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """Whether 03/04/20 is in April, in March or in 2003."""

    def advice(self, setting: str, otherwise: str) -> str:
        """To set a key, and where that goes. A file that has no section of its own can only be saved otherwise."""
        if type(self) is SavedAs:
            return otherwise
        if "source" in type(self).model_fields:
            return f"set {setting} beside the path, as in {{source: PATH, {setting.split()[0]}: ...}}"
        return f"set {setting}" + " beside the path" * (not isinstance(self, BookSavedAs))


RateColumn = Literal[
    "equity_share", "rider_fee", "management_fee", "rollup", "withdrawal_rate", "attributed_fee_ratio"
]


class BookSavedAs(SavedAs):
    """And what only a book can leave unsettled."""

    date_origin: Literal["excel", "excel_1904", "sas", "unix"] | None = None
    """Whose day counts the book's dates are, where they are numbers such as 22119; Excel's by default."""
    time_zone: str | None = None
    """Whose calendar gives the day of a time that the book has in UTC, or with no zone: `Europe/Paris`."""
    in_percent: tuple[RateColumn, ...] = ()
    """The book's columns that write 1.2 for 1.2%."""
    plausible: tuple[Literal[RateColumn, "issue_date"], ...] = ()
    """The book's columns whose unusual values are meant, and need no warning."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        try:
            return zone if zone is None else ZoneInfo(zone).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f'"{zone}" is not a time zone; expected one such as Europe/Paris') from None
