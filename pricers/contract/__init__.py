"""Terms compiled to a schedule, the rules that read it, and the ledger that they post to."""

import pricers.contract.rules  # noqa: F401  (the rules declare their features)
