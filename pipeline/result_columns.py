"""The names of the result columns."""

DESCRIPTIONS = (
    *("attained_age", "age_band", "moneyness", "moneyness_band"),
    *("net_amount_at_risk", "charged_fee", "engine", "approximations"),
)
MEASURES = (
    *("contract_value", "guarantee_value", "fee_value", "kept_fee_value", "reserve", "reserve_no_lapse"),
    *("fair_fee", "exercise_probability", "delta", "gamma", "vega", "rho"),
    *("reserve_assumed", "reserve_optimal", "optimal_cost", "market_risk_benefit", "own_credit_effect"),
)
LIFETIME_STATUS = "lifetime_status"  # where there is a lifetime guarantee, unless the book has its own
STATUSES = NO_LIFETIME, WAITING, DRAWING = "no lifetime guarantee", "waiting", "drawing"
SEGMENTS = "segments_applied"  # where a run has any
SPLIT_GREEKS = ("delta_", "rho_")  # start the names of deltas by index and rhos by key rate


def is_result(column: str) -> bool:
    """Whether a book's own column of this name would be mistaken for a result."""
    named = column.removesuffix("_error") in MEASURES or column in (*DESCRIPTIONS, "fair_fee_status")
    return named or column.startswith(SPLIT_GREEKS)
