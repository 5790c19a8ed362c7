"""Small assumption files, written as their publishers write them."""

import numpy as np

DEATHS = {age: round(0.0003 + 0.01 * 1.09 ** (age - 65), 6) for age in range(40, 111)}
FALLS = {age: 0.015 if age <= 80 else round(0.0005 * (110 - age), 6) for age in range(40, 111)}

# 2,000 risk-neutral scenarios of 24 months, at a rate of 3% and a volatility of 25%.
_SHOCKS = np.random.default_rng(1).standard_normal((1000, 24))
_LOGS = (0.03 - 0.25**2 / 2) / 12 + 0.25 / np.sqrt(12) * np.vstack([_SHOCKS, -_SHOCKS])
RETURNS, _WEALTH = np.expm1(_LOGS), np.exp(_LOGS.cumsum(axis=1))
FORMS = {
    "simple": RETURNS,
    "log": _LOGS,
    "factors": 1 + RETURNS,
    "cumulative": _WEALTH - 1,
    "levels": _WEALTH,
}


def scenario_text(figures, rate=0.03, first_month=1):
    rows = [
        f"{scenario},{month},{rate if month else ''},{figure}\n"
        for scenario, row in enumerate(figures.tolist(), start=1)
        for month, figure in enumerate(row, start=first_month)
    ]
    return "scenario,month,rate,equity\n" + "".join(rows)


def plain_text(rates, times=1, header="age,qx"):
    return header + "\n" + "".join(f"{age},{rate * times:.12g}\n" for age, rate in rates.items())


def xtbml(grids, content="Annuitant Mortality", notes="", scaling=0):
    """`grids` are by description. Each has a rate by age, or a rate by age and column."""

    def cells(row):
        return "<Axis>" + "".join(f'<Y t="{at}">{rate}</Y>' for at, rate in row.items()) + "</Axis>"

    def table(description, grid):
        wide = isinstance(next(iter(grid.values())), dict)
        axes = "".join(
            f"<AxisDef><AxisName>{axis}</AxisName></AxisDef>" for axis in ["Age", "Duration"][: 1 + wide]
        )
        rows = (
            "\n".join(f'<Axis t="{age}">{cells(row)}</Axis>' for age, row in grid.items())
            if wide
            else cells(grid)
        )
        about = f"<ScalingFactor>{scaling}</ScalingFactor><TableDescription>{description}</TableDescription>{axes}"
        return f"<Table><MetaData>{about}</MetaData>\n<Values>{rows}</Values></Table>\n"

    about = f"<ContentType>{content}</ContentType><TableName>Own</TableName><Comments>{notes}</Comments>"
    tables = "".join(table(*each) for each in grids.items())
    return f"<XTbML>\n<ContentClassification>{about}</ContentClassification>\n{tables}</XTbML>\n"


def export(grids, content="Annuitant Mortality", notes="", scaling=0):
    """The same as the SOA's CSV."""
    lines = ["Table Name:,Own", f"Content Type:,{content}", f'Comments:,"{notes}"']
    for place, (description, grid) in enumerate(grids.items(), start=1):
        rows = {age: row if isinstance(row, dict) else {1: row} for age, row in grid.items()}
        columns = sorted(set().union(*rows.values()))
        lines += [
            "",
            f"Table # ,{place}",
            f'Table Description:,"{description}"',
            f"Scaling Factor:,{scaling}",
        ]
        lines += ['"Row, Column (if applicable)->AxisName:",Age' + ",Duration" * (len(columns) > 1), ""]
        lines += [",".join(map(str, ["Row\\Column", *columns]))]
        lines += [
            ",".join(map(str, [age, *(row.get(at, "") for at in columns)])) for age, row in rows.items()
        ]
    return "\n".join(lines) + "\n"
