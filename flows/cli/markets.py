"""Commands about a run's market and its scenarios."""

from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.options import Force, Json, RunFilePath, Set
from flows.cli.output import print_json, print_record, print_table, print_warnings, say, tell
from pipeline.errors import InputError
from pipeline.watching import announce

if TYPE_CHECKING:
    from pipeline.results.pairs import Pair


def calibrate(
    run_file: RunFilePath,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ] = "calibration",
    changes: Set = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Fit the market to its quotes, and draw them beside the fit.

    Example: gmxb calibrate run.yaml --set market.equity.variance.speed=1.5
    """
    from pipeline.inputs import load_run
    from pipeline.inputs.assumptions.calibration import fit_records, quote_table
    from pipeline.report import calibration_page
    from pipeline.report.quotes_and_fit import dropped_by_reason, fit_reading, misfit_by_term
    from pipeline.results.pairs import Pair

    pair, run = Pair(output, "calibration", force), load_run(run_file, changes or ())
    if not run.calibrations:
        raise InputError(
            f"{run.name} names no quotes; expected a file in market.equity.variance.quotes or market.rates.quotes"
        )
    if as_json:
        market = run.market.model_dump(mode="json", exclude_none=True)
        if file := run.resolved()["market"]["scenarios"]:
            market["scenarios"] = file
        print_json({"market": market})
    for key, each in () if as_json else run.calibrations.items():
        tell(fit_reading(key, each.quotes), "")
        parameters = {
            name + " (held)" * (name in each.held): value for name, value in each.parameters.items()
        }
        print_record(parameters, key)
        print_table(misfit_by_term(each.quotes), "By term; the misfit is a root mean square")
        if len(dropped := dropped_by_reason(each.quotes)):
            print_table(dropped, "Dropped")
    print_warnings(run.warnings)
    table = quote_table(run.calibrations)
    say(pair.write(table, calibration_page(fit_records(run.calibrations), table)))


def scenarios(
    run_file: RunFilePath,
    file: Annotated[str, typer.Argument(metavar="FILE", help="Where to write them: .parquet or .csv.")],
    real_world: Annotated[
        bool, typer.Option("--real-world", help="The tail reserve's, in place of those for pricing.")
    ] = False,
    years: Annotated[
        int | None, typer.Option(min=1, max=120, help="How far; by default to the longest policy's end.")
    ] = None,
    changes: Set = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Write the run's scenarios, with their test and charts.

    Example: gmxb scenarios run.yaml scenarios.parquet --set engine.paths=1024
    """
    from pipeline.analyses.generating import scenarios_of
    from pipeline.inputs import load_run
    from pipeline.report import scenarios_page
    from pipeline.report.audit import martingale_section
    from pipeline.results.projections import scenario_table

    pair, run = _pair(file, force), load_run(run_file, changes or ())
    announce("draw")
    found = scenarios_of(run, real_world, years)
    print_warnings([*run.warnings, *found.warnings])
    count, months = found.paths.rate.shape
    page = scenarios_page(found.fans, found.martingale, count, real_world)
    written = pair.write(scenario_table(found.paths), page)
    if as_json:
        print_json({"scenarios": count, "months": months, "martingale": found.martingale})
    elif found.martingale is not None:
        print_table(found.martingale, martingale_section(found.martingale, real_world).reading)
    say(f"{written}: {count:,} scenarios of {months:,} months.")


def roll(
    run_file: RunFilePath,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The later book: .parquet or .csv; {date} is its date.")
    ],
    months: Annotated[int, typer.Option(min=1, max=1440, help="How far.")] = 12,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="ID",
            help="Of hedge.scenarios, or the month from which to follow history; by default the first.",
        ),
    ] = None,
    changes: Set = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Age the book along one scenario.

    It is written with a run file for the date that it reaches.

    Example: gmxb roll run.yaml later.parquet --months 12 --scenario 7
    """
    import yaml

    from pipeline.analyses import rolling_on
    from pipeline.inputs import load_run
    from pipeline.inputs.reading.files import on_date
    from pricers.market.reached import later_date

    run = load_run(run_file, changes or ())
    today = run.file.valuation_date
    pair = _pair(on_date(file, today and later_date(today, months)), force, ".yaml")
    print_warnings(run.warnings)
    rolled = rolling_on.roll(run, months, scenario)
    later = {"portfolio": pair.names[0]} | rolled.run_file
    text = yaml.safe_dump(later, sort_keys=False, default_flow_style=None, allow_unicode=True)
    record = {"scenario": rolled.scenario, "valuation_date": later.get("valuation_date"), **rolled.counts}
    (print_json if as_json else print_record)(record)
    say(pair.write(rolled.book, text))


def _pair(file: str, force: bool, beside: str = ".html") -> "Pair":
    from pipeline.results.pairs import Pair

    name = PurePosixPath(file.replace("\\", "/"))
    if name.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"{name.name}: expected a name that ends in .parquet or .csv")
    return Pair(file.removesuffix(name.name) or ".", name.stem, force, name.suffix, [beside])
