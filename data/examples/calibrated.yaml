# A market that is fitted to quotes: Hull-White to swaptions, and then Heston to the index's options.
#   gmxb calibrate calibrated.yaml
#   gmxb run calibrated.yaml --output results
# The policies and the quotes are made up.

valuation_date: 2025-12-31
measures: [value, reserve, greeks]

portfolio:
  - {policy_id: A1, product: accumulation, issue_age: 55, duration_months: 14, account_value: 108000, benefit_base: 100000}
  - {policy_id: A2, product: accumulation, issue_age: 61, duration_months: 70, account_value: 212000, benefit_base: 250000}
  - {policy_id: W1, product: withdrawal, issue_age: 63, account_value: 150000}

products:
  accumulation:
    term_years: 10
    fees: {management: 0.013, rider: 0.009}
    accumulation: {bases: [benefit_base]}
  withdrawal:
    term_years: 15
    fees: {management: 0.013, rider: 0.008}
    withdrawal_guarantee: {kind: term, rate: 0.066}

market:
  rates:
    model: hull_white
    zero_rates: {1: 0.035, 5: 0.0365, 10: 0.041, 30: 0.047}
    quotes: swaptions_{date}.csv    # so each night reads its own
  equity:
    variance:
      quotes: options_{date}.csv    # a parameter that is given here too, such as speed: 1.0, is held

mortality: {model: gompertz, modal_age: 88, dispersion: 9.5}
behaviour:
  lapse: {rates: [0.03]}
