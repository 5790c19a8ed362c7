"""The columns of a book, and which of a file's headers holds each."""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.keys.run_file import RunFile
from pipeline.inputs.reading.messages import suggestion
from pipeline.inputs.tabular.tables import Table
from pipeline.result_columns import LIFETIME_STATUS, SEGMENTS, is_result
from pricers.terms.market import Market
from pricers.terms.spec import LONGEST_TERM, OLDEST_AGE, Flags, Floats


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    expected: str
    is_whole: bool = False
    usual: tuple[float, float] | None = None  # for a rate that is not zero, whatever its sign

    @property
    def is_decimal(self) -> bool:
        """Whether it is a rate or a share, which people may write as a percentage."""
        return self.high <= 1

    def excludes(self, values: Floats) -> Flags:
        outside = (values < self.low) | (values > self.high)
        return outside | (np.floor(values) < values) if self.is_whole else outside


AMOUNT = Range(0, 1e15, "an amount from 0 to 1e15")
AGE = Range(0, OLDEST_AGE, f"a whole age from 0 to {OLDEST_AGE}", is_whole=True)
SHARE = Range(0, 1, "a decimal from 0 to 1, such as 0.6 for 60%", usual=(0.0101, 1))
NUMBERS = {
    "issue_age": AGE,
    "duration_months": Range(
        0, 12 * LONGEST_TERM, f"whole months from 0 to {12 * LONGEST_TERM}", is_whole=True
    ),
    "account_value": AMOUNT,
    "benefit_base": AMOUNT,
    "high_water": AMOUNT,
    "premium_base": AMOUNT,
    "equity_share": SHARE,
    "term_years": Range(0.08, LONGEST_TERM, f"a term from one month to {LONGEST_TERM} years"),
    "rider_fee": Range(0, 0.25, "a decimal from 0 to 0.25, such as 0.01 for 1%", usual=(0.0004, 0.08)),
    "rollup": Range(-0.2, 0.5, "a decimal from -0.2 to 0.5, such as 0.05 for 5%", usual=(0.0011, 0.2)),
    "count": Range(0, 1e12, "a number of policies from 0 to 1e12"),
    "attributed_fee_ratio": SHARE,
    "joint_issue_age": AGE,
    "death_base": AMOUNT,
    "bonus_base": AMOUNT,
    "management_fee": Range(
        0, 0.25, "a decimal from 0 to 0.25, such as 0.013 for 1.3%", usual=(0.0004, 0.08)
    ),
    "withdrawal_rate": Range(0, 1, "a decimal from 0 to 1, such as 0.05 for 5%", usual=(0.002, 0.25)),
    "withdrawal_start_year": Range(0, LONGEST_TERM, f"a policy year from 1 to {LONGEST_TERM}", is_whole=True),
}
# A checked book has these only if it uses them.
OPTIONAL = ("death_base", "bonus_base", "management_fee", "withdrawal_rate", "withdrawal_start_year")
CODES = ("policy_id", "product", "sex", "joint_sex")
DATES = {  # and the column that each stands in for
    "birth_date": "issue_age",
    "issue_date": "duration_months",
    "maturity_date": "term_years",
    "joint_birth_date": "joint_issue_age",
    "withdrawal_start_date": "withdrawal_start_year",
}
SEXES = {"male": "male", "m": "male", "female": "female", "f": "female"}


def fund_columns(market: Market) -> list[str]:
    return [f"fund_{name}" for name in market.funds]


def number_columns(market: Market) -> dict[str, Range]:
    return NUMBERS | dict.fromkeys(fund_columns(market), AMOUNT)


def book_columns(market: Market) -> list[str]:
    return [*CODES, *number_columns(market), *DATES]


def check_mappings(name: str, file: RunFile, market: Market) -> None:
    """That `columns` and `values` lead to columns and products that exist."""
    sections = {"columns": (file.columns, [*book_columns(market), *file.group_by, *file.deciding_columns])}
    for product, entry in file.products.items():
        sections[f"products.{product}.columns"] = entry.columns, list(number_columns(market))
    for section, (mapping, known) in sections.items():
        for column, header in mapping.items():
            if column not in known:
                hint = suggestion(column, known)
                if header in known:
                    hint = f"write it as {header}: {column}"
                elif section == "columns":
                    hint += " (a name of your own must be in group_by, include or a segment)"
                raise InputError(f"{name}: {section}.{column} is not a column that can be mapped; {hint}")
    for code, product in file.values.product.items():
        if product not in file.products:
            hint = suggestion(product, file.products)
            raise InputError(f'{name}: values.product.{code} is "{product}", which is not a product; {hint}')


@dataclass(frozen=True)
class Headers:
    """Which header holds each column."""

    shared: dict[str, str]
    by_product: dict[str, dict[str, str]]
    extras: dict[str, str]  # by the name that each has in the results
    unread: list[str]  # the headers of those that no key accounts for
    passed: list[str]  # and of those in `pass_through`

    def has(self, column: str) -> bool:
        return column in self.shared or any(column in own for own in self.by_product.values())

    def named(self, column: str, table: Table) -> str | None:
        """By our name for it, or by its own."""
        return self.shared.get(column) or table.find(column)

    def ours(self, header: str | None) -> str | None:
        return next((column for column, each in self.shared.items() if each == header), None)

    def of(self, column: str) -> list[str]:
        return [mapping[column] for mapping in (self.shared, *self.by_product.values()) if column in mapping]


def find_headers(table: Table, file: RunFile, market: Market) -> Headers:
    def mapped(section: str, mapping: dict[str, str]) -> dict[str, str]:
        found = {column: table.find(header) or "" for column, header in mapping.items()}
        for column, header in mapping.items():
            if not found[column]:
                hint = suggestion(header, table.columns)
                raise InputError(
                    f'{table.name} has no column "{header}", which {section}.{column} names; {hint}'
                )
        return found

    known = book_columns(market)
    shared = mapped("columns", file.columns)
    by_place = {str(place): header for place, header in enumerate(file.pass_through)}
    passed = list(mapped("pass_through", by_place).values())
    for column in (*known, *file.group_by):
        header = None if column in shared else table.find(column)
        if header and header not in shared.values() and not (header in passed and column in known):
            shared[column] = header
    by_product = {
        product: mapped(f"products.{product}.columns", entry.columns)
        for product, entry in file.products.items()
        if entry.columns
    }
    for column in file.group_by:
        if column not in (*shared, LIFETIME_STATUS) and (column not in known or column in DATES):
            hint = suggestion(column, table.columns)
            raise InputError(f'{table.name} has no column "{column}", which group_by names; {hint}')

    names = {header: column for column, header in shared.items() if column not in known}
    used = {header for mapping in (shared, *by_product.values()) for header in mapping.values()}
    taken = {*known, SEGMENTS}
    extras: dict[str, str] = {}
    for header in table.columns:
        if header in names or header in passed or header not in used:
            name = names.get(header, header)
            while is_result(name.lower()) or name in taken or name in extras:
                name = f"input_{name}"
            extras[name] = header
    deciding = {shared.get(column) or table.find(column) for column in file.deciding_columns}
    unread = [header for header in extras.values() if header not in {*names, *passed, *deciding}]
    return Headers(shared, by_product, extras, unread, passed)
