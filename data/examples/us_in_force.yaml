# A US book as its administration system exports it, on the assumptions of VM-21's standard projection
# (NAIC Valuation Manual, 2024 edition, section 6.C; later editions differ). It is not a statutory filing.
#   gmxb check us_in_force.yaml
#   gmxb run us_in_force.yaml --output results
# To hedge it through a made-up fall like 2008's, with bonds that follow the seven-year yield:
#   gmxb run us_in_force.yaml --output hedged --set tail=null --set hedge.greeks=[delta,rho] --set hedge.cost=0.0005 \
#     --set 'hedge.scenarios={source: a_fall.csv, percent: rate, columns: {bonds: 7Y}}'
# Rates are decimals a year. The policies, the products and the market are made up.

portfolio: us_in_force.csv          # written by `gmxb sample 300 us_in_force.csv --layout us_in_force`
valuation_date: 2025-12-31
age_basis: last_birthday
measures: [value, reserve]

# AC is active, and GP is paid by the guarantee from an empty account. The rest go to excluded.parquet:
# SU is surrendered, DC a death claim and AN annuitised.
include: {status: [AC, GP]}
group_by: [lifetime_income, tax_status, channel]
pass_through: [TERM_DT, TOT_DEPOSITS]

columns:                            # ours: theirs
  policy_id: CONTRACT_NO
  product: PLAN_CD
  issue_date: ISSUE_DT
  birth_date: OWNER_DOB
  sex: OWNER_SEX
  joint_birth_date: JOINT_DOB       # blank for a single life
  joint_sex: JOINT_SEX
  management_fee: ME_RATE           # the mortality and expense charge, by channel and size
  account_value: ACCT_VAL           # checked against the sum of the funds
  fund_large_cap: SA_LARGE_CAP
  fund_international: SA_INTL
  fund_bond: SA_BOND
  fund_balanced: SA_BALANCED
  fund_fixed: GA_FIXED
  premium_base: ADJ_PREM            # deposits, reduced in proportion by withdrawals
  benefit_base: LB_BASE
  bonus_base: LB_BONUS_BASE
  high_water: DB_HAV
  death_base: DB_ROLLUP_BASE
  withdrawal_rate: LW_PCT           # locked at the first instalment; blank for a holder who is waiting
  withdrawal_start_date: LW_START_DT
  status: STAT_CD                   # these four are named for include, group_by and segments
  lifetime_income: LW_PHASE
  tax_status: QUAL_CD
  channel: DIST_CHNL

values:                             # theirs: ours
  sex: {1: male, 2: female}
  product:
    LW06: lifetime
    LW06D: lifetime_with_death
    IB05: income
    DBROP: return_of_premium
    DBHAV: ratchet_death
    DBEEB: enhanced_death

products:
  lifetime: &lifetime               # GLWB, with the premium back at death while the account lasts
    <<: &contract
      maturity_age: 95
      surrender_charges: [0.07, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02]
      surrender: {basis: premium_base, free_share: 0.10}
    fees:
      <<: &fees {management_share: 0.4, timing: quarterly}      # the rest pays commissions and other costs
      rider: 0.0125
      basis: benefit_base
    benefit_base:                   # 6% simple for ten years or until instalments start, and a yearly ratchet
      {rollup: 0.06, rollup_on: bonus_base, rollup_years: 10, ratchet_years: 1, stop_age: 85}
    withdrawal_guarantee:
      kind: lifetime
      timing: quarterly
      rate: {55: 0.04, 65: 0.05, 75: 0.06}      # by age at the first instalment
      steps: true
      share_when_empty: 0.75        # 5% becomes 3.75% once the insurer pays
    death: {pays: [account, premium_base], ends_when_empty: true}

  lifetime_with_death:              # the same, with a death benefit on its own base and for its own fee
    <<: *lifetime
    death_base: {rollup: 0.05, cap: 2.0, stop_age: 80}          # instalments come off it dollar for dollar
    death:
      pays: [account, death_base]
      ends_when_empty: true
      fee: {rate: 0.006, basis: death_base}

  income:                           # GMIB: from the tenth anniversary to age 85, ten years before maturity
    <<: *contract
    fees: {<<: *fees, rider: 0.01, basis: benefit_base}
    benefit_base: {rollup: 0.05, stop_age: 85}
    withdrawals: {allowance: 0.05}
    income:
      rate: {60: 0.04, 70: 0.049, 80: 0.063, 85: 0.072}
      annuity: {certain_years: 10}
      first_year: 10
      last_age: 85
    death: {pays: [account, premium_base]}
    behaviour:
      withdrawals: {share_of_account: 0.015}    # VM-21, for an income guarantee that grows

  return_of_premium:                # GMDB: at least the premium
    <<: *contract
    fees: {<<: *fees, rider: 0.0015}
    death: {pays: [account, premium_base]}
    behaviour: &no_growth
      withdrawals: {share_of_account: 0.035}    # VM-21, where no growth is guaranteed

  ratchet_death:                    # GMDB: the highest anniversary value
    <<: *contract
    fees: {<<: *fees, rider: 0.003}
    high_water: &highest_anniversary {ratchet_years: 1, stop_age: 80, reduction: pro_rata}
    death: {pays: [account, high_water]}
    behaviour: *no_growth

  enhanced_death:                   # GMDB: that or a 5% roll-up, and 40% of the gain on top
    <<: *contract
    fees: {<<: *fees, rider: 0.008}
    high_water: *highest_anniversary
    death_base: {rollup: 0.05, cap: 2.0, stop_age: 80, reduction: pro_rata}
    death:
      pays: [account, high_water, death_base]
      earnings: {share: 0.4, cap: 1.0}
    behaviour:
      withdrawals: {share_of_account: 0.02}     # VM-21, for a death benefit that grows

behaviour:
  lapse:
    table:                          # VM-21's full surrenders (Table 6.3)
      moneyness:              [0.5,   0.75,  1.0,   1.25,  1.5,   1.75,  2.0]
      during:           [0.04, 0.03,  0.025, 0.025, 0.025, 0.025, 0.025, 0.025]
      first_year_after: [0.25, 0.18,  0.12,  0.08,  0.06,  0.05,  0.045, 0.04]
      later:            [0.15, 0.10,  0.07,  0.045, 0.03,  0.025, 0.02,  0.02]
    # A living benefit is in the money by its present value, here at about the ten-year rate. Unlike VM-21,
    # this supposes that it could be used at once, and a death benefit goes by its base.
    moneyness: {discount: 0.042}
    while_withdrawing: 0.6
  withdrawals:                      # under the lifetime guarantees; the other products have their own
    share_of_instalment: 0.9
    start: {58: 0.0, 65: 0.10, 75: 0.15}        # the yearly chance by age: illustrative, not VM-21's
  # By income value over account. These are VM-21's rates after the window's first year, used here in that year too.
  annuitisation: {1.0: 0.025, 1.25: 0.05, 1.5: 0.075, 1.75: 0.10, 2.0: 0.125}

mortality:
  model: table
  male: 2581                        # SOA ids: 2012 IAM Basic
  female: 2582
  improvement: {male: 2583, female: 2584, base_year: 2012}      # scale G2
  multiplier: {65: 1.00, 75: 1.20, 85: 1.10, 95: 1.10, 105: 1.00}       # VM-21, without a living benefit

segments:                           # each that matches a row applies, in order
  - where: {product: [lifetime, lifetime_with_death, income]}
    set:
      mortality.multiplier: {65: 0.80, 85: 1.10, 95: 1.10, 105: 1.00}   # VM-21, with a living benefit
  - where: {product: [lifetime, lifetime_with_death], tax_status: [IRA, 403B]}
    set:                            # illustrative too: required distributions bring the start forward
      behaviour.withdrawals.start: {58: 0.0, 65: 0.10, 71: 0.13, 73: 0.30}
  - where: {joint_issue_age: {from: 0}}
    set:                            # two lives get half a point less, by the younger's age
      products.lifetime.withdrawal_guarantee.rate: &joint_rates {55: 0.035, 65: 0.045, 75: 0.055}
      products.lifetime_with_death.withdrawal_guarantee.rate: *joint_rates

market:
  rates:
    model: hull_white
    zero_rates: {1: 0.035, 2: 0.0345, 5: 0.0365, 10: 0.041, 20: 0.046, 30: 0.047}
    speed: 0.08
    volatility: 0.009
  indices:
    us: {volatility: 0.17}
    international: {volatility: 0.19}
    bonds: {volatility: 0.05, rate_correlation: -0.7}
  correlations:
    us: {international: 0.75, bonds: 0.1}
    international: {bonds: 0.1}
  funds:
    large_cap: {mix: {us: 1}, fee: 0.007}
    international: {mix: {international: 1}, fee: 0.009}
    bond: {mix: {bonds: 1}, fee: 0.006}
    balanced: {mix: {us: 0.5, international: 0.1, bonds: 0.4}, fee: 0.008}
    fixed: {credited_rate: 0.03}

# Each policy is valued on 32 of the paths, which suits the totals of a large book. For figures by policy:
#   --set engine.paths=1024 --set engine.paths_per_policy=all
engine: {paths: 16384, paths_per_policy: 32, precision: single}

tail:
  levels: [70, 98]
  paths: 1000                       # each is projected for every year in which a waiting holder may start
  risk_premia:
    equity: {us: 0.04, international: 0.04, bonds: 0.005}
  expenses: {per_policy: 100, share_of_account: 0.0007}         # VM-21
