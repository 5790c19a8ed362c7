"""Results as people read them: the report, its workbook, and the chart pages of the analysis tools."""

from pipeline.report.nights import history_page
from pipeline.report.outline import documents
from pipeline.report.tool_pages import (
    attribution_page,
    calibration_page,
    close_documents,
    scenarios_page,
    strategy_page,
    sweep_page,
)

__all__ = [
    "attribution_page",
    "calibration_page",
    "close_documents",
    "documents",
    "history_page",
    "scenarios_page",
    "strategy_page",
    "sweep_page",
]
