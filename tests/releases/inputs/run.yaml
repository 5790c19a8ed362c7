# Every pinned release has valued this, so it must not change. It asks for every table, from all three engines.
portfolio: book.csv
valuation_date: 2025-12-31
group_by: [channel]
products:
  accumulation:
    term_years: 6
    fees: {management: 0.013, management_share: 0.5, rider: 0.03}
    death: {pays: [account, premium_base]}
    accumulation: {bases: [premium_base]}
    surrender_charges: [0.05, 0.03, 0.01]
  income:
    term_years: 6
    fees: {management: 0.013, rider: 0.02, basis: benefit_base, timing: quarterly}
    benefit_base: {rollup: 0.04, ratchet_years: 1}
    withdrawals: {allowance: 0.04}
    income: {rate: {60: 0.05, 80: 0.07}, first_year: 3, annuity: {certain_years: 10}}
    behaviour: {withdrawals: {share_of_allowance: 1.5, from_year: 2}}
  greater_of:
    term_years: 6
    fees: {management: 0.013, rider: 0.01}
    benefit_base: {rollup: 0.05}
    death: {pays: [account, benefit_base, high_water]}
    behaviour: {lapse: {rates: [0.05], dynamic: {}}}
market:
  rates: {model: curve, zero_rates: {1: 0.035, 10: 0.041}}
  equity: {volatility: 0.18}
mortality: {model: table, male: 2581, female: 2582}
behaviour: {lapse: {rates: [0.02, 0.04]}}
engine: {paths: 256}
measures: [value, reserve, fair_fee, greeks]
greeks: {key_rates: [2, 5]}
cashflows: true
stresses: solvency_ii
mrb:
  issue_market: {rates: {model: flat, rate: 0.03}, equity: {volatility: 0.2}}
  own_credit_spread: 0.005
tail: {paths: 32, risk_premia: {equity: 0.04}, expenses: {per_policy: 100}}
