# yaml-language-server: $schema=run.schema.json
#
# gmxb check run.yaml                    reads and checks everything
# gmxb price run.yaml                    values a few policies at once
# gmxb run run.yaml --output results     values a book of any size, with a report
#
# Rates are decimals a year: 0.05 is 5%. Paths are relative to this file.

portfolio: book.csv                 # CSV, xlsx or Parquet
valuation_date: 2025-12-31
# columns: {policy_id: PolicyNo}    # where your book has other headers
# values: {sex: {1: male, 2: female}}

products:                           # the book's `product` column names one of these
  accumulation:                     # the premium back after ten years, or on death
    term_years: 10
    fees: {management: 0.013, rider: 0.008}
    death: {pays: [account, premium_base]}
    accumulation: {bases: [premium_base]}
    surrender_charges: [0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01]

  income:                           # a life income, bought with a base that rolls up and ratchets
    maturity_age: 85
    fees: {management: 0.013, rider: 0.01, basis: benefit_base, timing: quarterly}
    benefit_base: {rollup: 0.05, ratchet_years: 1, stop_age: 80}
    income: {rate: {65: 0.05, 85: 0.08}, first_year: 10, annuity: {certain_years: 10}}
    surrender_charges: [0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01]

market:
  rates:
    model: curve                    # or flat, vasicek, hull_white
    zero_rates: {1: 0.035, 5: 0.0365, 10: 0.041, 30: 0.047}     # continuous, by years
  equity: {volatility: 0.18}        # the index's own; give a quote as implied_volatility

mortality: {model: table, male: 2581, female: 2582}     # SOA ids: 2012 IAM Basic

behaviour:
  lapse:
    rates: [0.02, 0.02, 0.03, 0.03, 0.04, 0.04, 0.05, 0.15, 0.07]   # by policy year; the last repeats

measures: [value, reserve, fair_fee]    # add greeks for delta, gamma, vega and rho
# cashflows: true
# stresses: solvency_ii
# tail: {levels: [70, 98], risk_premia: {equity: 0.04}}
