"""Survival curves for a set of policies, from any mortality model."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from pricers.terms.basis import Basis
from pricers.terms.mortality import (
    Gompertz,
    Improvement,
    ImprovementScale,
    LifeTable,
    MeanReverting,
    Mortality,
    TableMortality,
)
from pricers.terms.policies import SINGLE_LIFE, Policies, distinct
from pricers.terms.spec import OLDEST_AGE, Flags, Floats, Ints, decayed_time, interpolate

STEPS = 24  # a year: half months, so that a month's hazard also has a slope
CERTAIN_DEATH = 20.0 * STEPS  # a yearly hazard that nobody survives for a month
_YEARS = np.arange(OLDEST_AGE + 2)


@dataclass(frozen=True)
class Lives:
    """Cumulative hazard since issue, stored once for each distinct life."""

    table: Floats  # by life and half month
    life: Ints  # by policy

    @staticmethod
    def of(
        mortality: Mortality, issue_age: Ints, female: Flags, duration: Ints, today: date | None
    ) -> "Lives":
        """The mean hazard, where mortality is random."""
        issue_year = np.zeros_like(duration)
        if isinstance(mortality, TableMortality) and mortality.improvement:
            if today is None:
                raise ValueError("mortality improvement needs a valuation date")
            issue_year = (12 * today.year + today.month - 1 - duration) // 12
        clock = duration * isinstance(mortality, MeanReverting)
        first, life = distinct([issue_age, female & isinstance(mortality, TableMortality), issue_year, clock])

        steps = _hazard_steps(mortality, issue_age[first], female[first], issue_year[first], clock[first])
        steps = np.minimum(steps, CERTAIN_DEATH / STEPS)
        if mortality.multiplier != 1:
            steps = _scaled(steps, interpolate(mortality.multiplier, issue_age[first, None] + _YEARS))
        table = np.zeros((len(first), steps[0].size + 1))
        np.cumsum(steps.reshape(len(first), -1), axis=1, out=table[:, 1:])
        return Lives(table, life)

    def hazard(self, policy: Ints, half_months: Ints) -> Floats:
        width = self.table.shape[1]
        return self.table.ravel()[self.life[policy] * width + np.minimum(half_months, width - 1)]

    def survival(self, policy: Ints, start: Ints, end: Ints) -> Floats:
        """From the end of one policy month to the end of another."""
        return np.exp(self.hazard(policy, 2 * start) - self.hazard(policy, 2 * end))


@dataclass(frozen=True)
class Cover:
    """How long each contract lasts: to the holder's death, or under a lifetime guarantee to the second death."""

    policies: Policies
    holder: Lives
    second: Lives | None

    @staticmethod
    def of(basis: Basis, policies: Policies) -> "Cover":
        holder, second = both_lives(basis.mortality, policies, basis.valuation_date)
        return Cover(policies, holder, second if basis.product.instalments == "lifetime" else None)

    def survival(self, policy: Ints, start: Ints, end: Ints) -> Floats:
        """Both lives are known to be alive at the book's date, and nothing is learnt of either later."""
        alone, second = self.holder.survival(policy, start, end), self.second
        if second is None:
            return alone

        def either_alive(until: Ints) -> Floats:
            today = np.minimum(self.policies.last_seen[policy], until)
            one, other = (each.survival(policy, today, until) for each in (self.holder, second))
            return one + other - one * other

        jointly = either_alive(end) / np.maximum(either_alive(start), 1e-300)
        return np.where(self.policies.joint_issue_age[policy] != SINGLE_LIFE, jointly, alone)

    def yearly_annuities(self, interest: float) -> Floats:
        """By policy and anniversary from issue: the price of 1 a year in arrears, to age 120."""
        policy = np.arange(len(self.policies))[:, None]
        steps = self.survival(policy, 12 * _YEARS, 12 * _YEARS + 12) / (1 + interest)
        steps[self.policies.issue_age[:, None] + _YEARS >= OLDEST_AGE] = 0.0
        prices = np.zeros_like(steps)
        for year in reversed(_YEARS[:-1]):
            prices[:, year] = steps[:, year] * (1 + prices[:, year + 1])
        return prices


def both_lives(mortality: Mortality, policies: Policies, today: date | None) -> tuple[Lives, Lives | None]:
    """The holders, and the second lives if any policy has one."""
    holder = Lives.of(mortality, policies.issue_age, policies.female, policies.duration, today)
    if not (joint := policies.joint_issue_age != SINGLE_LIFE).any():
        return holder, None
    ages = policies.joint_issue_age * joint
    return holder, Lives.of(mortality, ages, policies.joint_female, policies.duration, today)


def _hazard_steps(mortality: Mortality, age: Ints, female: Flags, issue_year: Ints, duration: Ints) -> Floats:
    """The hazard in each step, by life, policy year and step."""
    shape = (len(age), len(_YEARS), STEPS)
    since_issue = np.arange(len(_YEARS) * STEPS + 1) / STEPS
    match mortality:
        case Gompertz():
            at_issue = np.exp((age[:, None] - mortality.modal_age) / mortality.dispersion)
            return (at_issue * np.diff(np.exp(since_issue / mortality.dispersion))).reshape(shape)
        case MeanReverting():
            from_today = np.maximum(since_issue - duration[:, None] / 12, 0)
            scale = age_scale(mortality, age + duration / 12)[:, None]
            return np.diff(scale * mean_hazard(mortality, from_today)).reshape(shape)
        case TableMortality():
            rates = np.empty(shape[:2])
            for sex, rows in (("male", ~female), ("female", female)):
                rates[rows] = _table_rates(
                    getattr(mortality, sex), mortality.improvement, sex, age[rows], issue_year[rows]
                )
            return np.broadcast_to(_yearly_hazard(rates)[:, :, None] / STEPS, shape)
    return np.zeros(shape)


def age_scale(mortality: MeanReverting, age_today: Floats) -> Floats:
    return np.exp(mortality.growth * (age_today - mortality.reference_age))


def settled_force(mortality: MeanReverting) -> float:
    """Today's, at the reference age, had it long been chasing its growing trend."""
    speed = mortality.speed
    return mortality.level * speed / (speed + mortality.growth) if speed else 0.0


def mean_hazard(mortality: MeanReverting, years: Floats) -> Floats:
    """The integral of the expected force of mortality, at the reference age."""
    speed, growth, trend = mortality.speed, mortality.growth, settled_force(mortality)
    return (mortality.initial - trend) * decayed_time(speed, years) + trend * decayed_time(-growth, years)


def _yearly_hazard(rates: Floats) -> Floats:
    return np.where(rates < 1, -np.log1p(-np.minimum(rates, 1 - 1e-16)), CERTAIN_DEATH)


def _scaled(steps: Floats, multiplier: Floats) -> Floats:
    """Multiply each year's death probability. Certain death stays certain."""
    hazard = steps.sum(axis=2)
    wanted = _yearly_hazard(-np.expm1(-hazard) * multiplier)
    changes = (hazard > 0) & (hazard < CERTAIN_DEATH)
    return steps * np.divide(wanted, hazard, out=np.ones_like(hazard), where=changes)[:, :, None]


def _table_rates(
    table: LifeTable, improvement: Improvement | None, sex: str, issue_age: Ints, issue_year: Ints
) -> Floats:
    """Death probabilities by life and policy year."""
    age = issue_age[:, None] + _YEARS
    rates = np.take(table.rates, age - table.first_age, mode="clip")
    for selected in table.select.keys() & set(issue_age.tolist()):
        given = np.array(table.select[selected], dtype=float)[: len(_YEARS)]
        years = np.flatnonzero(~np.isnan(given))
        rates[np.ix_(issue_age == selected, years)] = given[years]
    if improvement:
        factor = _improved(
            getattr(improvement, sex), improvement.base_year, age, issue_year[:, None] + _YEARS
        )
        rates = np.where(rates < 1, rates * factor, 1.0)
    return np.where(age > table.last_age, 1.0, rates)


def _improved(scale: ImprovementScale, base_year: int, age: Ints, year: Ints) -> Floats:
    """The death probability in a calendar year over that in the base year."""
    first, last = year.min(initial=base_year), year.max(initial=base_year)
    columns = np.arange(first, last + 1) - (scale.first_year or first)
    steps, base = np.log1p(-np.take(scale.rates, columns, axis=1, mode="clip")), base_year - first
    # Added up outward from the base year, so that no life's factor depends on the others' years.
    earlier, later = -np.cumsum(steps[:, base:0:-1], axis=1)[:, ::-1], np.cumsum(steps[:, base + 1 :], axis=1)
    logs = np.hstack([earlier, np.zeros((len(steps), 1)), later])
    return np.exp(logs[np.clip(age - scale.first_age, 0, len(logs) - 1), year - first])
