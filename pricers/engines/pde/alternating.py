"""Time steps in the account and a second factor together, by Hundsdorfer and Verwer's alternating directions.

Columns run over the factor's level and then the measure. The account's direction is solved with a column in each
lane, and the factor's with a node in each.
"""

from typing import NamedTuple

from pricers.engines.pde.workspace import Workspace
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import DOUBLES, Lanes, load, load_at, spread, store, store_at, transpose
from pricers.kernels.references import by_reference
from pricers.market.factors import MONTH
from pricers.terms.spec import Floats

_IMPLICIT = 0.5 + 3**0.5 / 6  # the least share that is stable with convection and any correlation


@by_reference
class Coupling(NamedTuple):
    """The equation's coefficients, and room to work in. Bands are the lower, main and upper, as the grid's are."""

    curvature: Floats  # the bands of z^2 d2/dz2, padded to whole lanes
    slope: Floats  # and of z d/dz
    volatility: Floats  # by month: multiplies `cross`, and its square `exposure`
    exposure: Floats  # by column: of the curvature
    drift: Floats  # by column: of the slope
    own: Floats  # by measure: the bands of the factor's own terms
    cross: Floats  # the bands in the factor that act on the slope
    stage: Floats  # by column and node, with an idle level before and after, as has the next
    slopes: Floats
    first: Floats  # by column and node: a step's change, and its correction
    second: Floats
    carried: Floats  # by level
    factorised: Floats  # the volatility and the step that the solver's pivots are for


@inlined
def _banded(bands: Floats, row: Floats, i: int) -> Lanes:
    below, above = load_at(bands[0], i) * load_at(row, i - 1), load_at(bands[2], i) * load_at(row, i + 1)
    return below + load_at(bands[1], i) * load_at(row, i) + above


@subroutine
def _change(coupling: Coupling, size: int, volatility: float, years: float, into: Floats) -> None:
    """Of `coupling.stage` over so long, at today's rate of change; less what `into` holds."""
    stage, slopes, measures = coupling.stage, coupling.slopes, len(coupling.own)
    for row in range(measures, len(stage) - measures):
        for i in range(0, size, DOUBLES):
            store_at(slopes[row], i, _banded(coupling.slope, stage[row], i))
    for column in range(len(stage) - 2 * measures):
        (level, measure), here, next_ = divmod(column, measures), column + measures, column + 2 * measures
        own, cross = coupling.own[measure, :, level], coupling.cross[:, level]
        a, b, c, exposure = own[0], own[1], own[2], coupling.exposure[column] * volatility**2
        d, e, f = volatility * cross[0], volatility * cross[1] + coupling.drift[column], volatility * cross[2]
        for i in range(0, size, DOUBLES):
            total = exposure * _banded(coupling.curvature, stage[here], i)
            total += (
                a * load_at(stage[column], i) + b * load_at(stage[here], i) + c * load_at(stage[next_], i)
            )
            total += (
                d * load_at(slopes[column], i) + e * load_at(slopes[here], i) + f * load_at(slopes[next_], i)
            )
            store_at(into[column], i, years * total - load_at(into[column], i))


@subroutine
def _solve_accounts(
    coupling: Coupling,
    work: Workspace,
    size: int,
    volatility: float,
    years: float,
    columns: Floats,
) -> None:
    curvature, slope, value = coupling.curvature, coupling.slope, work.solver.lanes
    anew = coupling.factorised[0] != volatility or coupling.factorised[1] != years
    coupling.factorised[0], coupling.factorised[1] = volatility, years
    for block in range(len(work.solver.pivots)):
        pivots, own = work.solver.pivots[block], columns[block * DOUBLES : (block + 1) * DOUBLES]
        exposure = load_at(coupling.exposure, block * DOUBLES) * (years * volatility**2)
        drift, running = load_at(coupling.drift, block * DOUBLES) * years, spread(0.0)
        for i in range(size if anew else 0):
            below = exposure * curvature[0, i] + drift * slope[0, i]
            pivot = 1.0 / (1.0 - (exposure * curvature[1, i] + drift * slope[1, i]) - below * running)
            store(pivots[i], pivot)
            running = (exposure * curvature[2, i] + drift * slope[2, i]) * pivot
        transpose(own, value)
        for i in range(size):  # the first node has nothing below it, and the last nothing above
            below = exposure * curvature[0, i] + drift * slope[0, i]
            running = (load(value[i]) + below * running) * load(pivots[i])
            store(value[i], running)
        for i in range(size - 1, -1, -1):
            above = (exposure * curvature[2, i] + drift * slope[2, i]) * load(pivots[i])
            running = load(value[i]) + above * running
            store(value[i], running)
        transpose(value, own)


@subroutine
def _solve_factor(coupling: Coupling, size: int, years: float, columns: Floats) -> None:
    measures, levels, carried = len(coupling.own), len(coupling.carried), coupling.carried
    for measure in range(measures):
        bands, rows = coupling.own[measure], columns[measure::measures]
        for level in range(levels):
            before, below = max(level - 1, 0), years * bands[0, level]
            pivot = 1.0 / (1.0 - years * bands[1, level] - below * carried[before])
            carried[level] = years * bands[2, level] * pivot
            for i in range(0, size, DOUBLES):
                store_at(rows[level], i, (load_at(rows[level], i) + below * load_at(rows[before], i)) * pivot)
        for level in range(levels - 2, -1, -1):
            above = carried[level]
            for i in range(0, size, DOUBLES):
                store_at(rows[level], i, load_at(rows[level], i) + above * load_at(rows[level + 1], i))


@subroutine
def alternate(coupling: Coupling, work: Workspace, size: int, m: int, steps: int) -> None:
    """Take `work.columns` through month m. With F the change and P both solves, a step adds PF, and corrects that."""
    values, first, second, measures = work.columns, coupling.first, coupling.second, len(coupling.own)
    volatility, years, used = coupling.volatility[m], MONTH / steps, len(coupling.stage) - 2 * measures
    for _ in range(steps):
        for column in range(used):
            for i in range(0, size, DOUBLES):
                store_at(coupling.stage[column + measures], i, load_at(values[column], i))
                store_at(first[column], i, 0.0)
        for correcting in range(2):
            change = second if correcting else first
            _change(coupling, size, volatility, years, change)
            _solve_accounts(coupling, work, size, volatility, _IMPLICIT * years, change)
            _solve_factor(coupling, size, _IMPLICIT * years, change)
            for column in range(used):
                for i in range(0, size, DOUBLES):
                    old, more = load_at(values[column], i), load_at(change[column], i)
                    store_at(values[column], i, old + more)
                    if not correcting:
                        store_at(coupling.stage[column + measures], i, old + 0.5 * more)
                        store_at(second[column], i, more)
