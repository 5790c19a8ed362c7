# An example run: six products, 2,000 policies, all three engines.
# Rates are decimals a year. Paths are relative to this file.

portfolio: book.parquet             # written by `gmxb sample 2000`
valuation_date: 2025-12-31
group_by: [channel, lifetime_status]    # totals by an extra column of the book, and by drawing or waiting

products:
  # A fee on the account, no ratchet and static lapses have a closed form: the analytic engine.
  return_of_premium:                # GMDB: death pays at least the premium
    maturity_age: 90
    fees: {management: 0.013, rider: 0.002}
    death: {pays: [account, premium_base]}
    surrender_charges: &seven_years [0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01]

  accumulation:                     # GMAB: the premium back after ten years
    term_years: 10
    fees: {management: 0.013, rider: 0.008}
    death: {pays: [account, premium_base]}
    accumulation: {bases: [premium_base]}
    surrender_charges: *seven_years

  rollup_income:                    # GMIB: at 80, a life income bought with the premium rolled up at 4%
    maturity_age: 80
    fees: {management: 0.013, rider: 0.009}
    benefit_base: {rollup: 0.04}
    income: {rate: 0.06, annuity: {certain_years: 10}}
    surrender_charges: *seven_years

  # One base with a ratchet, a fee on that base, dynamic lapses or withdrawals: the PDE engine.
  ratchet_income:                   # GMIB on a base that rolls up and ratchets
    maturity_age: 85
    fees: {management: 0.013, rider: 0.011, basis: benefit_base, timing: quarterly}
    benefit_base: {rollup: 0.04, ratchet_years: 1, stop_age: 80}
    withdrawals: {allowance: 0.04}
    income: {rate: {65: 0.045, 75: 0.055, 85: 0.07}, first_year: 10, annuity: {certain_years: 10}}
    surrender_charges: *seven_years
    behaviour:                      # replaces these keys of the run's behaviour
      lapse: &dynamic_lapse
        rates: [0.01, 0.02, 0.02, 0.03, 0.03, 0.04, 0.04, 0.12, 0.06]
        dynamic: {slope: 1.25, threshold: 1.1, floor: 0.5, cap: 1.0}
      withdrawals: {share_of_allowance: 0.5, from_year: 8}

  lifetime_withdrawal:              # GLWB: a share of the base each year for life, from the eighth year
    maturity_age: 105
    fees: {management: 0.013, rider: 0.012, basis: benefit_base, timing: quarterly}
    benefit_base: {rollup: 0.05, ratchet_years: 1, stop_age: 85}
    withdrawal_guarantee: {kind: lifetime, rate: {55: 0.04, 65: 0.05, 80: 0.06}, first_year: 8}
    # Holders who have started keep the rate in the book's withdrawal_rate column.
    surrender_charges: *seven_years
    behaviour: {lapse: *dynamic_lapse}

  # Two bases, one of them with a ratchet: Monte Carlo.
  greater_of_death:                 # GMDB: the greater of a 5% roll-up and the highest anniversary value
    maturity_age: 90
    fees: {management: 0.013, rider: 0.008, basis: benefit_base, timing: annual}
    benefit_base: {rollup: 0.05, stop_age: 80}
    high_water: {ratchet_years: 1, stop_age: 80}
    death: {pays: [account, benefit_base, high_water]}
    surrender_charges: *seven_years
    behaviour: {lapse: *dynamic_lapse}

market:
  rates:
    model: curve                    # continuous zero rates by years
    zero_rates: {1: 0.035, 2: 0.0345, 5: 0.0365, 10: 0.041, 20: 0.046, 30: 0.047}
  equity: {volatility: 0.18}

mortality: {model: table, male: 2581, female: 2582}     # SOA ids: 2012 IAM Basic

behaviour:
  lapse:                            # by policy year, with a jump when surrender charges end
    rates: [0.02, 0.02, 0.03, 0.03, 0.04, 0.04, 0.05, 0.15, 0.07]

engine: {name: auto}                # the cheapest engine that is exact for each group
