"""Run files of one random policy, for the study of errors and for the tests that set engine against engine."""

from random import Random
from typing import Any

from pipeline.inputs import load_run
from pricers.engines.pde.states import followed

GOMPERTZ = {"model": "gompertz", "modal_age": 87.43, "dispersion": 9.645}
BASES = ["benefit_base", "high_water", "premium_base"]

Document = dict[str, Any]


def plain_run(
    random: Random, lognormal: bool = False, random_market: bool = False, most_bases: int = 2
) -> Document:
    """One policy with an account of about 100. `lognormal` keeps to what has a closed form."""

    def one(*choices: Any) -> Any:
        return random.choice(choices)

    def number(low: float, high: float) -> float:
        return random.randint(round(1000 * low), round(1000 * high)) / 1000

    def some_bases(fewest: int = 1) -> list[str]:
        return random.sample(bases, random.randint(fewest, len(bases)))

    bases = random.sample(BASES, random.randint(1, most_bases))
    if not lognormal and "benefit_base" not in bases:
        bases[0] = "benefit_base"
    term, age = random.randint(1, 25), random.randint(40, 80)
    product: Document = {
        "term_years": term,
        "fees": {
            "management": one(0, 0.015),
            "rider": number(0, 0.025),
            "timing": one("continuous", "monthly", "quarterly", "annual"),
        },
        "benefit_base": {
            "rollup": one(0, 0.03, 0.06, [0.07, 0.02]),
            "accrual": one("annual", "continuous"),
            "stop_age": one(None, age + 5),
        },
        "high_water": {"ratchet_years": 0},
        "death": {
            "pays": one([], ["account"]) + some_bases(0),
            "timing": one("monthly", "continuous", "annual"),
            "ends_when_empty": one(False, True),
        },
        "accumulation": {"bases": some_bases(0)},
        "surrender_charges": one([], [0.07, 0.05, 0.03]),
    }
    if one(True, False):
        annuity = {"years": one(None, 15), "certain_years": one(0, 10)}
        product["income"] = {
            "rate": number(0.04, 0.09),
            "bases": some_bases(),
            "annuity": annuity,
            "first_year": one(None, 3),
        }
    behaviour: Document = {
        "lapse": {"rates": one([0], [0.02, 0.1, 0.05]), "timing": one("monthly", "anniversary")}
    }
    if not lognormal:
        product["fees"]["basis"] = one(
            "account", "benefit_base", "greater_of", *(["income_value"] * ("income" in product))
        )
        product["benefit_base"]["ratchet_years"], product["high_water"]["ratchet_years"] = (
            one(0, 1, 3),
            one(1, 2),
        )
        behaviour["lapse"]["dynamic"] = one(None, {"slope": 1.25}, {"slope": 2, "floor": 0.1, "cap": 1.5})
        rider = one(
            "none",
            "allowance",
            "lifetime",
            "renewal",
            *(["term"] * ("high_water" not in bases and most_bases > 1)),
        )
        if rider == "allowance":
            product["withdrawals"] = {
                "allowance": 0.05,
                "excess_share_of": one("account_before", "account_after_allowance"),
            }
            behaviour["withdrawals"] = {"share_of_allowance": one(0.5, 1, 1.5), "from_year": one(1, 4)}
        elif rider == "renewal":
            product["accumulation"] = {
                "bases": bases[:1],
                "renewal": {"years": 5, "until_age": age + term + 7},
            }
        elif rider != "none":
            product["withdrawal_guarantee"] = {
                "kind": rider,
                "rate": one(0.05, 0.1),
                "timing": one("annual", "quarterly"),
                "first_year": one(1, 3),
            }

    rates = one(
        {"model": "flat", "rate": number(-0.01, 0.06)},
        {"model": "curve", "zero_rates": {1: 0.01, 5: 0.03, 20: 0.035}},
    )
    equity = {"volatility": one(number(0.1, 0.35), {1: 0.25, 10: 0.2})}
    mortality = one({"model": "none"}, GOMPERTZ, {"model": "table", "male": 2581, "female": 2582})
    if random_market:
        process = {"speed": one(0, 0.05, 0.5), "volatility": number(0.002, 0.012)}
        rates = (
            one(
                {"model": "vasicek", "initial": 0.02, "mean": 0.04},
                {"model": "hull_white", "zero_rates": {1: 0.01, 20: 0.035}},
            )
            | process
        )
        equity["rate_correlation"] = one(-0.6, 0, 0.4)
        reverting = {
            "reference_age": 60,
            "initial": 0.008,
            "level": 0.009,
            "growth": 0.08,
            "speed": 0.4,
            "volatility": 0.01,
        }
        mortality = one(GOMPERTZ, {"model": "mean_reverting", "rate_correlation": one(-0.7, 0.5)} | reverting)
    policy = {
        "policy_id": "P",
        "product": "p",
        "issue_age": age,
        "duration_months": random.randint(0, 12 * term - 1),
        "sex": one("male", "female"),
        "account_value": one(100, 100, 100, 35, 0),
        "equity_share": one(1, 0.6),
    } | {base: random.randint(70, 130) for base in BASES}
    market = {"rates": rates, "equity": equity}
    return {
        "portfolio": [policy],
        "products": {"p": product},
        "behaviour": behaviour,
        "market": market,
        "mortality": mortality,
    }


def run_as_sold(random: Random, most_states: int = 2, random_market: bool = False) -> Document:
    """A `plain_run` with terms as they are sold, a policy's own state, and behaviour as it is assumed.

    A feature is left out if it would give the contract more states than allowed.
    """

    def one(*choices: Any) -> Any:
        return random.choice(choices)

    run = plain_run(random, random_market=random_market, most_bases=1 if most_states < 3 else 3)
    product, policy = run["products"]["p"], run["portfolio"][0]
    policy |= {"death_base": random.randint(70, 130), "bonus_base": random.randint(60, 100)}
    age, term = policy["issue_age"], product["term_years"]
    grows = {"rollup": 0.05, "ratchet_years": one(0, 1), "reduction": one("allowance", "pro_rata", "dollar")}
    income = {"rate": 0.07, "first_year": 2, "last_age": one(age + max(term - 2, 2), None)}
    table = {"moneyness": [0.8, 1.2], "during": [0.04, 0.03, 0.02], "first_year_after": [0.2, 0.1, 0.05]}
    lifetime = {"kind": "lifetime", "rate": {age + 2: 0.04, age + 6: 0.06}, "steps": one(True, False)}
    lifetime |= {
        "timing": one("annual", "quarterly"),
        "share_when_empty": one(1, 0.6),
        "first_year": one(1, 4),
    }
    rider = one(
        {"products.p.withdrawal_guarantee": lifetime, "products.p.withdrawals": None},
        {"products.p.withdrawal_guarantee": lifetime, "products.p.withdrawals": None}
        | {"behaviour.withdrawals": {"start": {age: 0.1, age + 10: 0.4}, "share_of_instalment": one(1, 0.8)}},
        {"products.p.income": income, "behaviour.annuitisation": one(None, {0.9: 0.05, 1.3: 0.2})},
        {
            "products.p.withdrawal_guarantee": None,
            "behaviour.withdrawals.share_of_account": one(0.03, {50: 0.01, 90: 0.1}),
        },
    )
    features = [
        {"portfolio.0.withdrawal_rate": 0.045},
        {"portfolio.0.withdrawal_start_year": one(1, 6)},
        {"portfolio.0.management_fee": 0.02},
        {"products.p.benefit_base.rollup_on": one("premium_base", "bonus_base")},
        {"products.p.benefit_base.cap": 1.3},
        {"products.p.benefit_base.rollup_years": 4},
        {"products.p.benefit_base.ratchet_months": one(3, 18)},
        {"products.p.benefit_base.reduction": one("pro_rata", "dollar")},
        {"products.p.death_base": grows, "products.p.death.pays": ["account", "death_base"]},
        {"products.p.death.fee": {"rate": 0.006, "basis": one("account", "benefit_base", "death_base")}},
        {"products.p.death.earnings": {"share": 0.4, "cap": one(None, 0.5)}},
        {"products.p.surrender": {"basis": one("account", "premium_base"), "free_share": 0.1}},
        {"behaviour.lapse.while_withdrawing": 0.6},
        {"behaviour.lapse.moneyness": {"discount": 0.04}},
        {
            "behaviour.lapse": {
                "table": table | {"later": [0.12, 0.07, 0.03]},
                "moneyness": one(None, {"discount": 0.04}),
            }
        },
    ]
    found = load_run(run)
    for changes in [rider, *(each for each in features if one(False, False, True))]:
        changed = found.changed(changes)
        if len(followed(changed.bases["p"])) <= most_states:
            found = changed
    return found.resolved()


def _optimal(random: Random) -> Document:
    run = plain_run(random, most_bases=1) if random.random() < 0.5 else run_as_sold(random, most_states=1)
    changes = {"behaviour": {"strategy": "optimal"}, "portfolio.0.account_value": random.randint(30, 140)}
    found = load_run(run).changed(changes)
    return found.resolved() if len(followed(found.bases["p"])) <= 2 else _optimal(random)


def _in_funds(random: Random) -> Document:
    run = run_as_sold(random, most_states=6, random_market=random.random() < 0.5)
    run["market"]["indices"] = {"bonds": {"volatility": 0.05}}
    run["market"]["correlations"] = {"equity": {"bonds": 0.1}}
    run["market"]["funds"] = {
        "growth": {"mix": {"equity": 0.9, "bonds": 0.1}, "fee": 0.005},
        "cautious": {"mix": {"equity": 0.3, "bonds": 0.7}},
        "fixed": {"credited_rate": 0.02},
    }
    policy, weights = run["portfolio"][0], [random.randint(1, 5), random.randint(0, 5), random.randint(0, 2)]
    account = policy.pop("account_value") or 60
    del policy["equity_share"]
    for fund, weight in zip(run["market"]["funds"], weights, strict=True):
        policy[f"fund_{fund}"] = account * weight / sum(weights)
    return run


def _at_an_edge(random: Random) -> Document:
    """Next to no volatility, the last months, a guarantee that hardly ever pays, or an account about to empty."""
    run = plain_run(random, lognormal=True) if random.random() < 0.4 else run_as_sold(random)
    months = 12 * run["products"]["p"]["term_years"]
    edges = [
        {"market.equity.volatility": random.choice([0, 0.005, 0.03])},
        {"portfolio.0.duration_months": months - random.randint(1, 6), "portfolio.0.account_value": 100},
        {"portfolio.0.account_value": random.randint(250, 600)},
        {"portfolio.0.account_value": random.randint(3, 20)},
    ]
    return load_run(run).changed(random.choice(edges)).resolved()


FAMILIES = {
    "closed forms": lambda random: plain_run(random, lognormal=True),
    "closed forms, random market": lambda random: plain_run(random, True, True, most_bases=3),
    "one base": lambda random: plain_run(random, most_bases=1),
    "two bases": plain_run,
    "as sold": run_as_sold,
    "as sold, one base": lambda random: run_as_sold(random, most_states=1),
    "as sold, random market": lambda random: run_as_sold(random, most_states=6, random_market=True),
    "funds": _in_funds,
    "optimal": _optimal,
    "edges": _at_an_edge,
}


def _with_a_second_factor(random: Random, rates: bool, edge: bool = False) -> Document:
    """One with a closed form. At an edge, it is all in cash or starts with no variance, or is in its last months."""
    run = plain_run(random, lognormal=True, random_market=rates, most_bases=1) | {"mortality": GOMPERTZ}
    ranges = {"initial": (0.005, 0.12), "mean": (0.01, 0.09), "speed": (0.3, 6), "volatility": (0.1, 1.2)}
    variance = {name: random.uniform(*each) for name, each in (ranges | {"correlation": (-0.9, 0.3)}).items()}
    if not rates:
        run["market"]["equity"] = {"variance": variance}
    edges = [
        {"portfolio.0.equity_share": 0} if rates else {"market.equity.variance.initial": 0},
        {"portfolio.0.duration_months": 12 * run["products"]["p"]["term_years"] - random.randint(1, 6)},
    ]
    chosen = random.sample(edges, random.randint(1, 2) * edge)
    return load_run(run).changed({key: value for each in chosen for key, value in each.items()}).resolved()


SECOND_FACTORS_FROM = 1000  # the first of their seeds
SECOND_FACTORS = {
    "variance": lambda random: _with_a_second_factor(random, rates=False),
    "short rate": lambda random: _with_a_second_factor(random, rates=True),
    "variance, edges": lambda random: _with_a_second_factor(random, rates=False, edge=True),
    "short rate, edges": lambda random: _with_a_second_factor(random, rates=True, edge=True),
}


def seeded_run(seed: int) -> tuple[str, Document]:
    """The families take turns."""
    families = FAMILIES if seed < SECOND_FACTORS_FROM else SECOND_FACTORS
    family = list(families)[seed % len(families)]
    return family, families[family](Random(seed))
