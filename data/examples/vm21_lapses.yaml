# A tail reserve with VM-21's full surrender rates (NAIC Valuation Manual 2024, Table 6.3).
# VM-21 measures moneyness by an actuarial present value of the guarantee; base over account is a simplification.
portfolio:
  - {policy_id: P1, product: income, issue_age: 60, duration_months: 30, sex: male,
     account_value: 90000, benefit_base: 110250}
products:
  income:
    maturity_age: 80
    fees: {management: 0.013, management_share: 0.5, rider: 0.01, basis: benefit_base, timing: quarterly}
    benefit_base: {rollup: 0.05}
    income: {rate: 0.07, first_year: 10}
    surrender_charges: [0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01]
market:
  rates: {model: hull_white, zero_rates: {1: 0.035, 10: 0.041, 30: 0.047}, speed: 0.08, volatility: 0.009}
  equity: {volatility: 0.18}
mortality: {model: table, male: 2581, female: 2582}
behaviour:
  lapse:
    table:
      moneyness:              [0.5,   0.75,  1.0,   1.25,  1.5,   1.75,  2.0]
      during:           [0.04, 0.03,  0.025, 0.025, 0.025, 0.025, 0.025, 0.025]
      first_year_after: [0.25, 0.18,  0.12,  0.08,  0.06,  0.05,  0.045, 0.04]
      later:            [0.15, 0.10,  0.07,  0.045, 0.03,  0.025, 0.02,  0.02]
tail:
  levels: [70, 98]
  paths: 10000
  risk_premia: {equity: 0.04, rates: {c1: -0.001}}
  expenses: {per_policy: 100, inflation: 0.025, share_of_account: 0.0007}
