"""The contract's rules, each written once.

The Monte Carlo loop, the PDE's jump conditions and the illustration all call these. `order` has them in the order
that a month applies them. Each rule posts present values to a ledger and returns the state that it leaves.
"""

from pricers.contract.rules.base_moves import greatest, ratchet, roll_up
from pricers.contract.rules.charges import Charges, grow, grow_beside_fixed, take_management_fee
from pricers.contract.rules.exits import surrender_charge
from pricers.contract.rules.income import income_value, take_income
from pricers.contract.rules.order import Prices, act, close_month, end_month, mature, open_month, take_stock
from pricers.contract.rules.state import State, blank_rows, state_of
from pricers.contract.rules.withdrawals import (
    current_rate,
    instalment,
    locked_rate,
    start_instalments,
    withdraw,
)

__all__ = [
    "Charges",
    "Prices",
    "State",
    "act",
    "blank_rows",
    "close_month",
    "current_rate",
    "end_month",
    "greatest",
    "grow",
    "grow_beside_fixed",
    "income_value",
    "instalment",
    "locked_rate",
    "mature",
    "open_month",
    "ratchet",
    "roll_up",
    "start_instalments",
    "state_of",
    "surrender_charge",
    "take_income",
    "take_management_fee",
    "take_stock",
    "withdraw",
]
