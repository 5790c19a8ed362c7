"""The sections on what has moved since an earlier run."""

import pandas as pd

from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.exhibits import tabulate
from pipeline.report.wording import amount, moves
from pipeline.results.close import CLOSING, OPENING
from pipeline.results.close_moves import BEHAVIOUR, EXPECTATIONS, EXPECTED, MOVES, OTHER
from pipeline.results.contents import Results

WHAT_MOVED = "What moved"
_SHORTER = {OPENING[-1]: "opening", EXPECTED[1]: "attributed fees", BEHAVIOUR: "actual behaviour"}
_SHORTER |= {EXPECTATIONS: "expected behaviour", OTHER: "other assumptions", CLOSING[0]: "closing"}


def opening_reserve(steps: pd.DataFrame) -> float:
    return steps["reserve"].iloc[0] - steps["change"].iloc[0]


def largest_step(steps: pd.DataFrame) -> pd.Series:
    return steps.iloc[steps["change"].abs().argmax()]


def since_last_run(results: Results) -> Section | None:
    return attribution(results.tables["attribution"]) if "attribution" in results.tables else None


def attribution(steps: pd.DataFrame) -> Section:
    opening, closing, largest = opening_reserve(steps), steps["reserve"].iloc[-1], largest_step(steps)
    reading = f"Nothing moved: the reserve stays at {amount(closing, 4)}."
    if largest["change"]:
        reading = f"The reserve went from {amount(opening, 4)} to {amount(closing, 4)}. "
        reading += f"The largest step, {largest['step']}, {moves(largest['change'])}."
    first = pd.DataFrame({"step": ["opening reserve"], "reserve": [opening]})
    last = pd.DataFrame(
        {"step": ["closing reserve"], "change": [steps["change"].sum()], "reserve": [closing]}
    )
    walk = pd.Series([opening, *steps["change"], closing], [*first["step"], *steps["step"], *last["step"]])
    return Section(
        WHAT_MOVED,
        reading,
        [
            charts.waterfall("From the earlier reserve to the later", "Reserve", walk),
            tabulate(
                "Steps",
                pd.concat([first, steps]),
                ["step", "policies", "change", "reserve"],
                headings={"policies": "Policies moved", "reserve": "Reserve after the step"},
                total=last,
            ),
        ],
        "Each step changes one kind of input and values again, so its size depends on the order.",
    )


def rolled_forward(results: Results) -> Section | None:
    return roll_forward(results.tables["roll_forward"]) if "roll_forward" in results.tables else None


def labels(lines: pd.DataFrame) -> list[str]:
    return list(lines["line"] + lines["expected"].map({True: " (expected)", False: ""}))


def roll_forward(table: pd.DataFrame) -> Section:
    book = table[table["by"] == "book"].set_index("line")
    amounts, largest = book["amount"], book.loc[list(MOVES), "amount"].abs().idxmax()
    products = table[table["by"] == "product"].pivot(index="line", columns="group", values="amount")
    headings = {f"product {place}": name for place, name in enumerate(products)}
    shown = book[["amount", "amount_error"]].join(products.set_axis(list(headings), axis=1))
    shown = shown.set_axis(labels(book.reset_index()))
    ages = shown[-1:].drop(columns="amount_error").set_axis(["Total", *headings.values()], axis=1).T
    return Section(
        "Roll-forward",
        f"The market risk benefit went from {amount(amounts[OPENING[0]], 4)} to {amount(amounts[CLOSING[-1]], 4)}."
        + f" The largest line is {largest}, at {amount(amounts[largest])}." * bool(amounts[largest]),
        [
            charts.waterfall(
                "Before own credit",
                "Market risk benefit",
                amounts[[OPENING[-1], *MOVES, CLOSING[0]]].rename(_SHORTER),
            ),
            tabulate(
                "Roll-forward", shown[:-1].reset_index(names="line"), headings=headings | {"amount": "Total"}
            ),
            tabulate(
                "Average attained age, weighted by account",
                ages.set_axis(["attained_age"], axis=1).reset_index(names="product"),
            ),
        ],
        "The lines of ASC 944-40-55-13K; a liability is positive. Those marked expected are what the earlier run's "
        "assumptions give, not what the ledger shows. The others are revaluations, whose order matters.",
    )
