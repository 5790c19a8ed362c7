"""The flows that people start from a form. Prefect builds each form from the parameters."""

from datetime import date
from typing import Annotated, Literal

import pandas as pd
from prefect import flow
from pydantic import Field

from flows.artifacts import publish
from flows.digest import tied, totals
from flows.runs import begin, failing_plainly, name_run
from flows.site import Site
from flows.stages import Held, Valuation, fail_if_incomplete, load, load_stored
from pipeline.api import price
from pipeline.errors import InputError
from pipeline.inputs import Book, Run, load_run
from pipeline.inputs.keys.document import changes as parsed
from pipeline.inputs.keys.run_file import POLICIES_ALONE
from pipeline.inputs.reading.messages import suggestion
from pipeline.locations import file_name, parent, without_credentials
from pipeline.result_columns import MEASURES
from pipeline.results.contents import Results
from pricers.terms.bases import BASES

RunFileName = Annotated[str, Field(description="A run file in the input folder. Blank is the nightly run's.")]
Day = Annotated[
    date | None, Field(description="Blank is the run file's own; for the nightly one, the latest night's.")
]
Changes = Annotated[
    tuple[str, ...], Field(description="Keys of the run file to change, such as engine.paths=1024.")
]
FolderName = Annotated[
    str, Field(description="Where under on_demand/ the results go. Blank is this run's name.")
]
Amount = Annotated[float | None, Field(ge=0, description="Blank is the account value.")]


def _valuation(site: Site, folder: str, *case: object) -> Valuation:
    name = name_run(*case, unique=not folder)
    output = site.on_demand(folder or name)
    return Valuation(output, site.cluster, link=site.link(output))


@flow(name="revalue", persist_result=False)
@failing_plainly
def revalue_book(
    run_file: RunFileName = "", valuation_date: Day = None, changes: Changes = (), folder: FolderName = ""
) -> None:
    """Values a book and writes its report. The nightly history is left as it is."""
    site = begin()
    path, dated = site.chosen(run_file, valuation_date)
    valuation = _valuation(site, folder, *dated.values(), file_name(path), *_shown(changes))
    inputs = load(valuation, path, dated | dict(parsed(changes)), site.readable)
    results = valuation.of(inputs, site.ratios_for(run_file, valuation_date), attributed=False)
    fail_if_incomplete(results, valuation.output)


def _shown(changes: tuple[str, ...]) -> list[str]:
    return list(map(without_credentials, changes))


@flow(name="what-if", persist_result=False)
@failing_plainly
def what_if(
    equity: Annotated[float, Field(ge=-1, le=2, description="The move of accounts: -0.2 is a 20% fall.")] = 0,
    rates: Annotated[float, Field(ge=-0.2, le=0.5, description="Added to zero rates: 0.01 is a point.")] = 0,
    volatility: Annotated[float, Field(ge=-1, le=1, description="Added to every index's volatility.")] = 0,
    lapse: Annotated[float, Field(ge=-1, le=10, description="The relative change of lapse rates.")] = 0,
    mortality: Annotated[float, Field(ge=-1, le=10, description="The relative change of death rates.")] = 0,
    changes: Changes = (),
    products: Annotated[tuple[str, ...], Field(description="The products to value. None means all.")] = (),
    run_file: RunFileName = "",
    valuation_date: Day = None,
    folder: FolderName = "",
    stored_night: Annotated[
        date | None,
        Field(description="Start from this night's own book and assumptions, in place of a run file's."),
    ] = None,
) -> None:
    """Values a base run, and again on the same draws with the shocks and the changed keys."""
    site = begin()
    shocks = {
        "equity": equity,
        "rates": rates,
        "volatility": volatility,
        "lapse": lapse,
        "mortality": mortality,
    }
    shown = [*(f"{key} {size:+g}" for key, size in shocks.items() if size), *_shown(changes)]
    stress = {**shocks, "set": dict(parsed(changes))}
    asked = POLICIES_ALONE | {"stresses": {"what if": stress}, "measures": ["value"]}
    path, dated = site.chosen(run_file, stored_night or valuation_date)
    valuation = _valuation(site, folder, *dated.values(), ", ".join([*shown, *products]) or "no change")
    if stored_night:
        if run_file or valuation_date not in (None, stored_night):
            raise InputError("stored_night has its own run file and date; leave the other two blank")
        night, start = site.history.night(stored_night), f"the stored night of {stored_night}"
        if not site.history.manifest(stored_night):
            latest = site.history.baseline(date.max) or "none"
            raise InputError(f"no night is stored for {stored_night}; the latest complete one is {latest}")
        run, book = load_stored(valuation, night, parent(path), site.readable).value
        run, ratios = run.changed(asked), None
    else:
        run, book = load(valuation, path, dated | asked, site.readable).value
        ratios, start = site.ratios_for(run_file, valuation_date), f"{file_name(path)} as it is now"
    results = valuation.of(Held(_only(products, run, book)), ratios, attributed=False)
    fail_if_incomplete(results, valuation.output)
    notes = [f"Changed: {', '.join(shown) or 'nothing'}.", f"From {start}.", *tied(results.fates)[:1]]
    notes += [f"Warning: {each}" for each in results.manifest["warnings"]]
    publish("what-if", "What-if", _by_product(results), notes, valuation.link)


def _by_product(results: Results) -> pd.DataFrame:
    """The reserve before and after, and the change; for each product, and then for all."""
    base = totals(results)[["product", "reserve", "reserve_error"]].reset_index(drop=True)
    if "stresses" not in results.tables:  # no policy was valued
        return base
    after = pd.concat([results.tables["stresses_by_product"], results.tables["stresses"]], ignore_index=True)
    names = {"reserve": "what_if", "reserve_error": "what_if_error"}
    return base.join(after.drop(columns=["stress", "product"]).rename(columns=names))


def _only(products: tuple[str, ...], run: Run, book: Book) -> tuple[Run, Book]:
    for name in products:
        if name not in run.bases:
            raise InputError(f'"{name}" is not a product; {suggestion(name, run.bases)}')
    return run, book.only(book.policies["product"].isin(products).to_numpy(), "product") if products else book


@flow(name="price-contract", persist_result=False)
@failing_plainly
def price_contract(
    product: Annotated[str, Field(description="A product of the run file. Blank is its first.")] = "",
    issue_age: Annotated[int, Field(ge=0, le=120, description="In whole years.")] = 60,
    sex: Annotated[Literal["female", "male"], Field(description="For the mortality table.")] = "female",
    duration_months: Annotated[int, Field(ge=0, description="Months since issue; 0 is a new one.")] = 0,
    account_value: Annotated[float, Field(ge=0, description="Today's.")] = 100_000,
    benefit_base: Amount = None,
    high_water: Amount = None,
    premium_base: Amount = None,
    changes: Changes = (),
    run_file: RunFileName = "",
    valuation_date: Day = None,
    death_base: Amount = None,
    bonus_base: Amount = None,
    withdrawal_rate: Annotated[
        float | None, Field(ge=0, le=1, description="Of lifetime instalments that have started.")
    ] = None,
) -> None:
    """Prices one contract on a run file's products and assumptions. It needs no cluster."""
    site = begin()
    name_run(product, sex, issue_age, f"with {account_value:,.0f}", *_shown(changes))
    path, dated = site.chosen(run_file, valuation_date)
    run = load_run(path, dated | dict(parsed(changes)), within=site.readable)
    bases = dict(zip(BASES, (benefit_base, high_water, death_base, premium_base, bonus_base), strict=True))
    contract = {
        "policy_id": "contract",
        "product": product or next(iter(run.bases)),
        "issue_age": issue_age,
        "sex": sex,
        "duration_months": duration_months,
        "account_value": account_value,
        "withdrawal_rate": withdrawal_rate,
    } | {name: account_value if base is None else base for name, base in bases.items()}
    # The book's own headers, codes and columns have no bearing on a contract from the form.
    plain = [
        "columns",
        "values",
        "group_by",
        "include",
        "pass_through",
        "in_percent",
        "segments",
        *(f"products.{name}.columns" for name in run.bases),
    ]
    row = price(run, pd.DataFrame([contract]), dict.fromkeys(plain)).iloc[0].dropna()
    figures = [(name, row[name], row.get(f"{name}_error")) for name in MEASURES if name in row]
    table = pd.DataFrame(figures, columns=["measure", "value", "value_error"])
    notes = [
        f"Engine: {row['engine']}.",
        *["The run file's segments are not applied."] * bool(run.file.segments),
    ]
    publish("contract", f"One contract of {row['product']}", table, notes)
