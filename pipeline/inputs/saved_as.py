"""The keys that name a file and say how it was saved."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from pricers.terms.spec import Spec


def _number_as_name(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


Name = Annotated[
    str, Field(min_length=1), BeforeValidator(_number_as_name, json_schema_input_type=str | float)
]
Location = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]


class SavedAs(Spec):
    """How a file was saved. Each key is needed only where the file itself does not settle it."""

    sheet: Name | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """Of a CSV file, such as `cp1250`."""
    decimal_mark: Literal[".", ","] | None = None
    """Whether 1,234 is about a thousand (`.`) or about one (`,`)."""
    date_order: Literal["day_first", "month_first"] | None = None
    """Whether 03/04/2020 is in April or in March."""
