"""A made-up administration-system extract, for the products of us_in_force.yaml."""

from typing import NamedTuple

import numpy as np

from pricers.terms.spec import Flags, Floats, Ints


class _Plan(NamedTuple):
    """How a product sells, and the terms that shape a policy's past."""

    share: float
    youngest: int
    oldest: int
    years_sold: int
    rider_fee: float
    has: tuple[str, ...]  # the bases beside the premium


_PLANS = {
    "LW06": _Plan(0.32, 50, 74, 20, 0.0125, ("benefit_base", "bonus_base")),
    "LW06D": _Plan(0.16, 50, 72, 19, 0.0125, ("benefit_base", "bonus_base", "death_base")),
    "IB05": _Plan(0.14, 45, 64, 20, 0.01, ("benefit_base",)),
    "DBROP": _Plan(0.18, 45, 74, 20, 0.0015, ()),
    "DBHAV": _Plan(0.12, 45, 74, 20, 0.003, ("high_water",)),
    "DBEEB": _Plan(0.08, 45, 70, 16, 0.008, ("high_water", "death_base")),
}
_BASE_HEADERS = {
    "benefit_base": "LB_BASE",
    "bonus_base": "LB_BONUS_BASE",
    "high_water": "DB_HAV",
    "death_base": "DB_ROLLUP_BASE",
}
_BONUS, _BONUS_YEARS, _ROLLUP, _ALLOWANCE = 0.06, 10, 0.05, 0.05
_DEATH_FEE, _DEATH_CAP = 0.006, 2.0
_LAST_LIVING_AGE, _LAST_DEATH_AGE = 85, 80  # at which those bases grow
_BAND_AGES, _BAND_RATES = (65, 75), np.array([[0.04, 0.05, 0.06], [0.035, 0.045, 0.055]])  # single, joint
_CHANNELS = {"IBD": (0.4, 0.013), "BANK": (0.25, 0.014), "WIRE": (0.25, 0.0115), "RIA": (0.1, 0.0045)}

_VALUATION = np.datetime64("2025-12")
_FUNDS = ("SA_LARGE_CAP", "SA_INTL", "SA_BOND", "SA_BALANCED", "GA_FIXED")
_PORTFOLIOS = np.array(
    [
        [0.60, 0.25, 0.15, 0.00, 0.00],
        [0.40, 0.15, 0.25, 0.20, 0.00],
        [0.00, 0.00, 0.00, 1.00, 0.00],
        [0.35, 0.10, 0.20, 0.15, 0.20],
        [0.20, 0.00, 0.40, 0.00, 0.40],
    ]
)
_EQUITY = np.array([1.0, 1.0, 0.0, 0.6, 0.0])  # of each fund
_OTHER_RETURN = 0.025
# Log returns of equity after the funds' fees, the earliest year first.
_PAST = (
    *(0.10, 0.03, -0.48, 0.19, 0.10, -0.04, 0.11, 0.20, 0.06, -0.03),
    *(0.06, 0.16, -0.10, 0.20, 0.11, 0.15, -0.22, 0.17, 0.13, 0.09),
)


class _Contracts:
    """Policies as sold, which `live_quarter` carries forward in the order of the model's events."""

    def __init__(self, size: int, random: np.random.Generator) -> None:
        plans = list(_PLANS.values())
        chosen = random.choice(len(plans), size, p=[plan.share for plan in plans])
        youngest, oldest, years_sold, self.rider_fee = np.array([plan[1:5] for plan in plans])[chosen].T
        self.plan = np.array(list(_PLANS))[chosen]
        self.has = {base: np.array([base in plan.has for plan in plans])[chosen] for base in _BASE_HEADERS}
        self.for_life = self.has["bonus_base"]

        self.owner_age = np.round(youngest + random.beta(3, 2.2, size) * (oldest - youngest)).astype(np.int64)
        self.spouse_age = np.clip(self.owner_age + random.integers(-6, 5, size), 45, 79)
        self.joint = self.for_life & (random.random(size) < 0.25)
        self.age = np.where(self.joint, np.minimum(self.owner_age, self.spouse_age), self.owner_age)
        self.duration = (12 * years_sold * random.beta(1.1, 1, size)).astype(np.int64)
        self.qualified = random.random(size) < 0.62
        shares, fees = np.array(list(_CHANNELS.values())).T
        self.channel = random.choice(len(shares), size, p=shares)
        self.paid = np.round(np.clip(random.lognormal(11.6, 0.7, size), 10_000, 2_000_000), -2)
        self.management_fee = (fees[self.channel] - 0.001 * (self.paid >= 500_000)).round(4)

        self.weights = _PORTFOLIOS[random.integers(len(_PORTFOLIOS), size=size)]
        self.equity_share = (self.weights * _EQUITY).sum(axis=1)
        self.drift = (1 - self.equity_share) * _OTHER_RETURN + random.normal(0, 0.01, size)
        self.drift -= self.management_fee * (1 - self.weights[:, -1])
        self.habit = random.choice([0, 0.02, 0.04], size, p=[0.6, 0.2, 0.2]) * ~self.for_life  # taken yearly

        self.account, self.premium = self.paid.copy(), self.paid.copy()
        self.bases = {base: self.paid * has for base, has in self.has.items()}
        self.rate, self.first_instalment = np.zeros(size), np.zeros(size, dtype=np.int64)

    def grow(self, start: Ints, end: Ints) -> None:
        """From one policy month to another."""
        index = np.concatenate([[0], np.repeat(_PAST, 12).cumsum() / 12])
        issued = len(index) - 1 - self.duration
        equity = index[issued + end] - index[issued + start]
        self.account *= np.exp(self.equity_share * equity + self.drift * (end - start) / 12)

    def live_quarter(self, month: int, alive: Flags, random: np.random.Generator) -> None:
        """The events at the end of this policy month."""
        base, death = self.bases["benefit_base"], self.bases["death_base"]
        allowance, anniversary = _ALLOWANCE * base, month % 12 == 0
        if month % 12 == 3:
            self._start(month, alive, random)
        if anniversary:
            self._roll_up(month // 12, alive)
        fees = self.rider_fee * np.where(base > 0, base, self.account) + _DEATH_FEE * death * self.for_life
        self.account = np.maximum(self.account - alive * fees / 4, 0)
        wanted = self.rate * base / 4
        if anniversary:
            wanted += np.minimum(self.habit * self.account, np.where(base > 0, allowance, np.inf))
        self._withdraw(alive * wanted)
        if anniversary:
            self._ratchet(month // 12, alive)

    def _start(self, month: int, alive: Flags, random: np.random.Generator) -> None:
        age = self.age + month / 12
        chance = np.interp(age, (58, 65, 75), (0, 0.1, 0.15)) + 0.15 * (self.qualified & (age >= 72))
        starts = (random.random(len(age)) < chance) | (self.account == 0)
        starts &= alive & self.for_life & (self.rate == 0)
        band = np.searchsorted(_BAND_AGES, age[starts], side="right")
        self.rate[starts] = _BAND_RATES[self.joint[starts].astype(int), band]
        self.first_instalment[starts] = month

    def _roll_up(self, year: int, alive: Flags) -> None:
        base, death = self.bases["benefit_base"], self.bases["death_base"]
        bonus = _BONUS * self.bases["bonus_base"] * (self.rate == 0) * (year <= _BONUS_YEARS)
        grows = alive & (self.age + year <= _LAST_LIVING_AGE)
        base += np.where(self.for_life, bonus, _ROLLUP * base) * grows
        room = np.maximum(_DEATH_CAP * self.premium - death, 0)
        death += np.minimum(_ROLLUP * death, room) * (alive & (self.age + year <= _LAST_DEATH_AGE))

    def _withdraw(self, amount: Floats) -> None:
        """Living benefits allow it dollar for dollar; a death benefit alone falls in proportion."""
        kept = 1 - np.minimum(amount, self.account) / np.maximum(self.account, 1e-9)
        self.account = np.maximum(self.account - amount, 0)
        self.premium *= kept
        self.bases["high_water"] *= kept
        self.bases["benefit_base"] -= amount * (self.has["benefit_base"] & ~self.for_life)
        death = self.bases["death_base"]
        death[:] = np.where(self.for_life, np.maximum(death - amount, 0), death * kept)

    def _ratchet(self, year: int, alive: Flags) -> None:
        base, bonus, high = (self.bases[name] for name in ("benefit_base", "bonus_base", "high_water"))
        lifts = alive & self.for_life & (self.age + year <= _LAST_LIVING_AGE) & (self.account > base)
        np.copyto(base, self.account, where=lifts)
        np.maximum(bonus, self.account, out=bonus, where=lifts)
        np.maximum(high, self.account, out=high, where=alive & (self.age + year <= _LAST_DEATH_AGE))


def us_in_force_policies(numbers: np.ndarray, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Each policy is sold, then carried through the same past a quarter at a time, so that its bases agree."""
    size = len(numbers)
    sold = _Contracts(size, random)
    # Contracts that ended in the last year are still on the extract. The first is in force, so every book has one.
    ended = (random.random(size) < 0.09) & (sold.duration > 12) & (numbers > 1)
    months = sold.duration - ended * random.integers(12, size=size)
    for month in range(3, int(months.max()) + 3, 3):
        sold.grow(np.minimum(month - 3, months), np.minimum(month, months))
        sold.live_quarter(month, month <= months, random)

    account = sold.account.round(2)
    fate = random.choice(["SU", "DC", "AN"], size, p=[0.55, 0.3, 0.15])
    status = np.where(ended, np.where(account > 0, fate, "DC"), np.where(account > 0, "AC", "GP"))
    account[np.isin(status, ["SU", "AN"])] = 0  # a death claim keeps its account until it is settled
    drifted = sold.weights * random.lognormal(0, 0.1, sold.weights.shape)
    funds = (account[:, None] * drifted / drifted.sum(axis=1, keepdims=True)).round(2)

    issued, issue_day = _VALUATION - sold.duration.astype("timedelta64[M]"), random.integers(28, size=size)

    def dated(month: Ints, day: Ints) -> np.ndarray:
        """From the month of issue."""
        first = (issued + month.astype("timedelta64[M]")).astype("datetime64[D]")
        return first + day.astype("timedelta64[D]")

    def born(age: Ints) -> np.ndarray:
        return dated(-12 * age - random.integers(1, 12, size), random.integers(28, size=size))

    def only(rows: Flags, values: np.ndarray) -> np.ndarray:
        return np.ma.masked_array(values, ~rows)

    sex, drawing = random.choice([1, 2], size, p=[0.52, 0.48]), sold.rate > 0
    return {
        "CONTRACT_NO": np.strings.add("V", np.strings.zfill(numbers.astype(str), 9)),
        "PLAN_CD": sold.plan,
        "STAT_CD": status,
        "ISSUE_DT": dated(np.zeros_like(months), issue_day),
        "TERM_DT": only(ended, dated(months, issue_day)),
        "OWNER_DOB": born(sold.owner_age),
        "OWNER_SEX": sex,
        "JOINT_DOB": only(sold.joint, born(sold.spouse_age)),
        "JOINT_SEX": only(sold.joint, np.where(random.random(size) < 0.97, 3 - sex, sex)),
        "QUAL_CD": np.where(sold.qualified, np.where(random.random(size) < 0.85, "IRA", "403B"), "NQ"),
        "DIST_CHNL": np.array(list(_CHANNELS))[sold.channel],
        "ME_RATE": sold.management_fee,
        "ACCT_VAL": funds.sum(axis=1).round(2),
        **{name: np.ascontiguousarray(column) for name, column in zip(_FUNDS, funds.T, strict=True)},
        "TOT_DEPOSITS": sold.paid,
        "ADJ_PREM": sold.premium.round(2),
        **{header: only(sold.has[base], sold.bases[base].round(2)) for base, header in _BASE_HEADERS.items()},
        "LW_PHASE": np.select([drawing, sold.for_life], ["DRAWING", "WAITING"], "NO_RIDER"),
        "LW_PCT": only(drawing, sold.rate),
        "LW_START_DT": only(drawing, dated(sold.first_instalment, issue_day)),
    }
