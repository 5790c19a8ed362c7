"""The report's sections in order, and the two files made from them."""

from pipeline.inputs.reading.spool import in_turn
from pipeline.locations import file_name
from pipeline.report import (
    audit,
    booked,
    fees,
    hedge,
    movement,
    overview,
    quotes_and_fit,
    risk,
    slices,
    values,
    years_ahead,
)
from pipeline.report.content import Document
from pipeline.report.html import page
from pipeline.report.wording import clipped
from pipeline.report.workbook import workbook
from pipeline.results.contents import Results

# Each gives None if it has nothing to say.
_ON_VALUES = (
    values.by_product,
    movement.since_last_run,
    risk.greeks,
    risk.stresses,
    booked.market_risk_benefit,
    movement.rolled_forward,
    booked.tail,
    hedge.hedge,
    slices.drawing_and_waiting,
    slices.segments,
    slices.own_columns,
    values.age_and_moneyness,
    values.exposures,
    fees.charged_and_fair,
    values.lapses,
    risk.optimal_behaviour,
    years_ahead.cash_flows,
)
_ON_THE_RUN = (
    audit.rows_read,
    audit.left_out,
    quotes_and_fit.calibration,
    audit.martingale,
    audit.assumptions,
    audit.record,
)


def documents(results: Results) -> dict[str, bytes]:
    """The report and its workbook by file name, from the tables and the manifest alone."""
    report = outline(results)
    return {"report.html": page(report).encode(), "summary.xlsx": workbook(report)}


def outline(results: Results) -> Document:
    manifest = results.manifest
    date, name = manifest["valuation_date"], file_name(manifest["name"])
    writers = (*_ON_VALUES, *_ON_THE_RUN) if results.total["policies"] else _ON_THE_RUN
    return Document(
        f"Valuation of guarantees at {date}" if date else "Valuation of guarantees",
        f"From {clipped(name)}, made on {manifest['created'][:16].replace('T', ' at ')} UTC",
        [section for write in in_turn(writers) if (section := write(results))],
        overview.headlines(results),
        list(overview.findings(results)),
    )
