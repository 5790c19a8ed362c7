"""A document as one HTML file that needs no network."""

import re

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from pipeline.report.charts import Chart
from pipeline.report.content import Document

_TEMPLATES = Environment(
    loader=PackageLoader("pipeline.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["anchor"] = lambda title: re.sub(r"\W+", "-", title.lower())
_TEMPLATES.filters["plotly_json"] = to_json_plotly  # writes <, > and / as escapes, so is safe in a script
_TEMPLATES.tests["chart"] = lambda part: isinstance(part, Chart)


def page(document: Document) -> str:
    plotly = get_plotlyjs() if any(section.charts for section in document.sections) else ""
    return _TEMPLATES.get_template("page.html").render(document=document, plotly=plotly)
