"""What each key and column needs in order to take effect. `notices` tells of any that was given without it."""

from collections.abc import Callable
from functools import lru_cache

from pipeline.inputs.keys.columns import DATES
from pipeline.planning.uses import Use
from pricers.contract.starting import Starting
from pricers.engines.montecarlo.pool import path_count
from pricers.measures.hedging.proxies import regresses
from pricers.terms.indices import VOLATILITY_KEYS
from pricers.terms.policies import SINGLE_LIFE
from pricers.terms.settings import Hedging

Path = tuple[str, ...]
Holds = Callable[..., object]

# Each need is of some keys and all that is under them: what must hold, and the reason to give if it does not.
# `+` is any one name, and so is `*`, which the condition is given. `product` is each product, and `column` the book.
_NEEDS: list[tuple[list[str], Holds, str]] = []


def _need(keys: str, holds: Holds, reason: str) -> None:
    """`a.b c d` is a.b, a.c and a.d. The first need that is not met gives the reason."""
    first, *others = keys.split()
    section, dot, _ = first.rpartition(".")
    _NEEDS.extend(
        (key.split("."), holds, reason) for key in (first, *(section + dot + each for each in others))
    )


_IMMORTAL, _ALL_OPTIMAL = "nobody dies without mortality", "every holder is optimal"
_FROM_A_FILE = "the scenarios come from a file"
_UNREAD, _OWN_START = "no benefit, fee or allowance in use reads that base", "every policy has its own start"

# Bases
_need("product.*", Use.follows, _UNREAD)
_need("product.*.rollup_on rollup_years cap accrual", Use.rolls_up, "that base has no rollup")
_need(
    "product.*.stop_age",
    lambda use, base: use.rolls_up(base) or base in use.basis.ratcheting_bases,
    "that base neither rolls up nor ratchets",
)
_need(
    "product.*.ratchet_years",
    lambda use, base: not getattr(use.basis.product, base).ratchet_months,
    "ratchet_months takes its place",
)
_need("product.*.reduction", Use.is_reduced, "none of their withdrawals is of a kind that it bears on")
_need("product.benefit_base.rollup", lambda use: use.leaves_blank("rollup"), "every policy has its own")

# Term and fees
_need(
    "product.term_years maturity_age", lambda use: use.leaves_blank("term_years"), "every policy has its own"
)
_need("product.fees.rider", lambda use: use.leaves_blank("rider_fee"), "every policy has its own")
_need("product.fees.management", lambda use: use.leaves_blank("management_fee"), "every policy has its own")
_need("product.fees.management_share", lambda use: use.policies.management_fee.any(), "there is no such fee")
_need("product.fees.basis", lambda use: use.has_rider_fee, "there is no rider fee")
_need(
    "product.fees.timing",
    lambda use: use.has_rider_fee or use.basis.product.death.fee.rate,
    "there is no rider fee",
)

# Benefits
_need("product.death.pays", lambda use: use.dies or use.watches_moneyness, _IMMORTAL)
_need("product.death.timing ends_when_empty earnings", lambda use: use.dies, _IMMORTAL)
_need(
    "product.death.ends_when_empty",
    lambda use: use.may_empty and set(use.basis.product.death.pays) - {"account"},
    "no death benefit outlasts an account",
)
_need("product.death.fee", lambda use: use.basis.product.death.fee.rate, "it has no rate")
_need("product.death.earnings", lambda use: use.basis.product.death.earnings.share, "it has no share")
_need(
    "product.income",
    lambda use: use.offers_income or use.basis.product.fees.basis == "income_value",
    "no date that is left allows it; see first_year and last_age",
)
_need(
    "product.income.first_year",
    lambda use: use.minds_first_year_of_income,
    "nobody takes income before maturity without behaviour.annuitisation",
)
_need("product.income.annuity.certain_years survivor_share", lambda use: use.dies, _IMMORTAL)
_need(
    "product.income.annuity.survivor_share",
    lambda use: (use.policies.joint_issue_age != SINGLE_LIFE).any(),
    "no policy has a second life",
)
_need(
    "product.withdrawals",
    lambda use: use.basis.withdraws or use.basis.optimal,
    "nobody withdraws without behaviour.withdrawals",
)
_need("product.withdrawals.excess_share_of", lambda use: use.has_excess, "nobody takes an excess")
_need(
    "product.withdrawal_guarantee.steps",
    lambda use: isinstance(use.basis.product.withdrawal_guarantee.rate, dict),
    "the rate is not by age",
)
_need("product.withdrawal_guarantee.first_year", lambda use: use.leaves_start_open, _OWN_START)
_need(
    "product.surrender_charges",
    lambda use: use.lapses or use.has_excess or use.file.tail or use.basis.product.instalments == "term",
    "nobody lapses or takes an excess",
)
_need("product.surrender", lambda use: any(use.basis.product.surrender_charges), "there are no charges")
_need("product.surrender", lambda use: use.lapses or use.basis.optimal or use.file.tail, "nobody surrenders")

# Behaviour
_need("behaviour.optimal_share", lambda use: use.basis.behaviour.strategy == "assumed", _ALL_OPTIMAL)
_need("behaviour.lapse", lambda use: use.assumed, _ALL_OPTIMAL)
_need(
    "behaviour.annuitisation withdrawals.share_of_allowance withdrawals.share_of_account "
    "withdrawals.from_year withdrawals.share_of_instalment",
    lambda use: use.assumed or "reserve" in use.file.measures,
    _ALL_OPTIMAL,
)
_need(
    "behaviour.lapse.timing dynamic moneyness while_withdrawing",
    lambda use: use.lapses or not use.file.behaviour.lapse.happens,
    "it leaves nobody lapsing, since a product's own lapse replaces the run's rates too; give it rates",
)
_need("behaviour.lapse.timing dynamic moneyness while_withdrawing", lambda use: use.lapses, "nobody lapses")
_need(
    "behaviour.lapse.dynamic",
    lambda use: use.basis.product.guaranteed_bases or use.basis.behaviour.lapse.dynamic.cap != 1,
    "there is no guarantee to be in the money",
)
_need(
    "behaviour.lapse.table.during first_year_after",
    lambda use: any(use.basis.product.surrender_charges),
    "without surrender_charges the row `later` holds throughout",
)
_need(
    "behaviour.lapse.table.moneyness",
    lambda use: use.basis.product.guaranteed_bases,
    "there is no guarantee to be in the money",
)
_need("behaviour.lapse.moneyness", lambda use: use.watches_moneyness, "only dynamic and table read it")
_need("behaviour.lapse.moneyness", lambda use: use.pays_for_life, "it is for lifetime and income guarantees")
_need(
    "behaviour.lapse.while_withdrawing",
    lambda use: use.basis.product.withdrawal_guarantee,
    "it is for withdrawal guarantees",
)
_need(
    "behaviour.withdrawals.share_of_allowance share_of_account from_year",
    lambda use: not use.basis.product.withdrawal_guarantee,
    "a withdrawal guarantee pays its instalments; see its first_year, or start and share_of_instalment",
)
_need(
    "behaviour.withdrawals.share_of_allowance",
    lambda use: not use.basis.behaviour.withdrawals.share_of_account,
    "share_of_account takes its place",
)
_need("behaviour.withdrawals.share_of_allowance", lambda use: use.basis.withdraws, "there is no allowance")
_need("behaviour.withdrawals.from_year", lambda use: use.basis.withdraws, "no share is withdrawn")
_need(
    "behaviour.withdrawals.start share_of_instalment",
    lambda use: use.is_lifetime,
    "it is for lifetime guarantees",
)
_need(
    "behaviour.withdrawals.start",
    lambda use: Starting.of(use.basis, use.policies).undecided.any(),
    _OWN_START,
)
_need(
    "behaviour.annuitisation",
    lambda use: use.basis.product.income and use.basis.product.income.first_year,
    "none of them may take income before maturity",
)

# Mortality and the market
_need("mortality.multiplier", lambda use: use.dies, "nobody dies without a model of mortality")
_need(
    "mortality.rate_correlation",
    lambda use: use.basis.random_rates and use.basis.random_mortality,
    "rates and mortality are not both random",
)
_need("market.equity", lambda use: use.reads_index("equity"), "no policy holds that index")
_need("market.indices.*", Use.reads_index, "no policy holds that index")
_need("market.correlations.* +.*", Use.reads_index, "no policy holds that index")
_need("market.funds.*", Use.holds_fund, "no policy holds that fund")
_need("market.correlations", lambda use: use.generates, "the returns come from market.scenarios")
for _index in ("market.equity", "market.indices.+"):
    _need(
        f"{_index}.risk_premium {' '.join(VOLATILITY_KEYS)}",
        lambda use: use.generates,
        "the returns come from market.scenarios",
    )
    _need(
        f"{_index}.rate_correlation",
        lambda use: use.basis.random_rates and use.generates,
        "no random rates are generated",
    )
    _need(
        f"{_index}.asset_class",
        lambda use: any(stress.equity for stress in use.file.stresses.values()),
        "no stress moves equity",
    )
_need(
    "market.rates.volatility speed quotes",
    lambda use: (
        use.basis.engine.rates == "model" or use.basis.market.rates.model == "vasicek" or use.file.projections
    ),
    "engine.rates is deterministic",
)

# The engine
_need("engine.seed", lambda use: use.simulates or use.file.projections, "Monte Carlo prices no policy")
_need(
    "engine.paths paths_per_policy sampling precision",
    lambda use: use.simulates,
    "Monte Carlo prices no policy",
)
_need("engine.paths sampling", lambda use: use.basis.scenarios is None, "the paths come from a file")
_need("engine.refinement", lambda use: "pde" in use.engines, "the PDE prices no policy")
_need(
    "engine.paths paths_per_policy refinement",
    lambda use: not use.basis.engine.tolerance,
    "engine.tolerance chooses it",
)
_need(
    "engine.paths_per_policy",
    lambda use: use.basis.engine.paths_per_policy in ("all", path_count(use.basis)),
    "the run has fewer paths than that",
)
_need("engine.tolerance", lambda use: use.engines != {"analytic"}, "the closed forms price every policy")
_need(
    "engine.annuity_factor",
    lambda use: use.pays_for_life and (use.basis.random_rates or use.basis.random_mortality),
    "no annuity is random",
)
_need("engine.rates", lambda use: getattr(use.basis.market.rates, "volatility", 0), "rates are not random")

# The rest of the run
_need("sheet encoding", lambda use: use.book.hashes, "the book is not a file")
_need(
    "date_origin time_zone",
    lambda use: DATES.keys() & use.book.filled or use.file.deciding_columns,
    "the book has no dates",
)
_need(
    "in_percent", lambda use: use.book.filled.intersection(use.file.in_percent), "the book has no such rates"
)
_need("age_basis", lambda use: {"birth_date", "joint_birth_date"} & use.book.filled, "there is no birth date")
_need("values.sex", lambda use: {"sex", "joint_sex"} & use.book.filled, "the book gives no sex")
_need("greeks", lambda use: "greeks" in use.file.measures, "greeks is not among the measures")
_need(
    "mrb.issue_market issue_markets",
    lambda use: use.needs_issue_market,
    "every policy is new, or has its own attributed_fee_ratio",
)
_need(
    "tail.paths risk_premia.equity risk_premia.rates",
    lambda use: use.file.tail.scenarios == "generated",
    _FROM_A_FILE,
)
_need(
    "hedge.paths risk_premia.equity risk_premia.rates",
    lambda use: use.file.hedge.scenarios == "generated",
    _FROM_A_FILE,
)
for _section in ("tail", "hedge"):
    _need(
        f"{_section}.risk_premia.mortality",
        lambda use: use.basis.mortality.model == "mean_reverting",
        "mortality is not mean_reverting",
    )
_need("hedge.bond_years", lambda use: "rho" in use.file.hedge.greeks, "rho is not among hedge.greeks")
_need("hedge.training_paths", lambda use: use.regresses, "the PDE's surfaces serve every policy")
_need("hedge.method", lambda use: use.regresses, _ALL_OPTIMAL)
_need(
    "hedge.method",
    lambda use: not regresses(use.basis, use.policies, Hedging()),
    "the PDE can price no policy, so all are regressed anyway",
)
_need("tail.expenses.inflation", lambda use: use.file.tail.expenses.per_policy, "there is no per_policy")
_need(
    "stresses.+.lapse", lambda use: use.lapses and use.basis.behaviour.strategy == "assumed", "nobody lapses"
)
_need(
    "stresses.*.lapse_limit",
    lambda use, name: use.lapses and use.file.stresses[name].lapse,
    "that stress changes no lapse rates",
)
_need("stresses.+.mortality", lambda use: use.dies, _IMMORTAL)
_need(
    "stresses.*.only_adverse",
    lambda use, name: len(use.file.stresses[name].model_dump(exclude_defaults=True)) > 1,
    "that stress changes nothing",
)

# Columns
_need("column.*", Use.follows, _UNREAD)
_need("column.rollup", lambda use: use.follows("benefit_base"), "nothing reads the benefit base")
_need("column.sex", lambda use: use.basis.mortality.model == "table", "mortality is not by a table")
_need(
    "column.joint_issue_age",
    lambda use: use.pays_for_life,
    "a second life counts only for income and lifetime guarantees",
)
_need("column.withdrawal_rate", lambda use: use.is_lifetime, "it is for lifetime guarantees")
_need(
    "column.withdrawal_start_year",
    lambda use: use.basis.product.withdrawal_guarantee,
    "it is for withdrawal guarantees",
)


def unmet_need(path: Path, use: Use) -> tuple[int, str] | None:
    """The first that a key lacks: how much of its path that concerns, and the reason."""
    for length, names, holds, reason in _needs_of(path):
        if not holds(use, *names):
            return length, reason
    return None


@lru_cache(maxsize=4096)
def _needs_of(path: Path) -> list[tuple[int, list[str], Holds, str]]:
    found = []
    for pattern, holds, reason in _NEEDS:
        pairs = list(zip(pattern, path, strict=False))
        if len(pairs) == len(pattern) and all(part in (name, "*", "+") for part, name in pairs):
            found.append((len(pattern), [name for part, name in pairs if part == "*"], holds, reason))
    return found
