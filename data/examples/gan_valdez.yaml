# Gan and Valdez's synthetic book of variable annuities, read in its own layout:
#   gmxb run gan_valdez.yaml --set portfolio=FILE --output results
# Their `fmv` is our `reserve`. Nobody lapses.

portfolio: gan_valdez_book.csv      # a small generated book in the same layout
valuation_date: 2014-06-01
age_basis: nearest_birthday
measures: [value, reserve]
include: {}                         # every row is in force, empty accounts too
pass_through: [wbWithdrawalRate, withdrawal]

columns:
  policy_id: recordID
  product: productType
  sex: gender
  count: survivorShip
  birth_date: birthDate
  issue_date: issueDate
  maturity_date: matDate            # sets each policy's term
  benefit_base: gbAmt
  rider_fee: riderFee
  rollup: rollUpRate
  fund_1: FundValue1
  fund_2: FundValue2
  fund_3: FundValue3
  fund_4: FundValue4
  fund_5: FundValue5
  fund_6: FundValue6
  fund_7: FundValue7
  fund_8: FundValue8
  fund_9: FundValue9
  fund_10: FundValue10

# A name is a benefit (DB death, MB maturity, AB accumulation, IB income, WB withdrawal) and a base
# (RP level, RU roll-up, SU ratchet), or two benefits on a ratchet. Terms, rider fees and roll-ups
# come from the book.
products:
  DBRP: &death
    <<: &contract {term_years: 20, fees: {management: 0.02}}
    death: {pays: [account, benefit_base]}
  DBRU: *death
  DBSU:
    <<: [*death, &ratchet {benefit_base: {ratchet_years: 1}}]

  MBRP: &maturity
    <<: *contract
    accumulation: {bases: [benefit_base]}
  MBRU: *maturity
  MBSU: {<<: [*maturity, *ratchet]}

  ABRP: &accumulation
    <<: *contract
    accumulation: {bases: [benefit_base], renewal: {horizon_years: 30}}
  ABRU: *accumulation
  ABSU: {<<: [*accumulation, *ratchet]}

  IBRP: &income
    <<: *contract
    income: {guaranteed_interest: 0.05127109637602412}      # 5% continuous
  IBRU: *income
  IBSU: {<<: [*income, *ratchet]}

  WBRP: &withdrawal
    <<: *contract
    withdrawal_guarantee: {kind: term, rate: 0.05}
    columns: {benefit_base: gmwbBalance, premium_base: gbAmt}
  WBRU: *withdrawal
  WBSU: {<<: [*withdrawal, *ratchet]}

  DBMB: {<<: [*death, *maturity, *ratchet]}
  DBAB: {<<: [*death, *accumulation, *ratchet]}
  DBIB: {<<: [*death, *income, *ratchet]}
  DBWB:
    <<: [*withdrawal, *ratchet]
    death: {pays: [account, high_water]}
    columns: {benefit_base: gmwbBalance, premium_base: gbAmt, high_water: gbAmt}

market:
  rates:
    model: curve
    zero_rates:
      par_swaps: {1: 0.0028, 2: 0.0058, 3: 0.0101, 4: 0.0142, 5: 0.0176, 7: 0.0227, 10: 0.0273, 30: 0.0342}
      payments_a_year: 2
  indices:
    large: {volatility: 0.1514}
    small: {volatility: 0.2052}
    international: {volatility: 0.1705}
    bond: {volatility: 0.0429}
    money: {volatility: 0.0050}
  correlations:
    large: {small: 0.7619, international: 0.5571, bond: 0.2369, money: -0.0383}
    small: {international: 0.4433, bond: 0.1303, money: -0.0334}
    international: {bond: 0.1505, money: -0.0347}
    bond: {money: 0.0360}
  funds:
    1: {mix: {large: 1}, fee: 0.0030}
    2: {mix: {small: 1}, fee: 0.0050}
    3: {mix: {international: 1}, fee: 0.0060}
    4: {mix: {bond: 1}, fee: 0.0080}
    5: {mix: {money: 1}, fee: 0.0010}
    6: {mix: {large: 0.6, small: 0.4}, fee: 0.0038}
    7: {mix: {large: 0.5, international: 0.5}, fee: 0.0045}
    8: {mix: {large: 0.5, bond: 0.5}, fee: 0.0055}
    9: {mix: {small: 0.3, international: 0.7}, fee: 0.0057}
    10: {mix: {large: 0.2, small: 0.2, international: 0.2, bond: 0.2, money: 0.2}, fee: 0.0046}

mortality: {model: table, male: 1699, female: 1698}         # 1996 IAM

engine: {paths: 1024, precision: single}
