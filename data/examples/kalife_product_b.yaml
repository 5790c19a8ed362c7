# Kalife et al.'s Product B: the base rolls up at 1% over the short rate, and income may wait until 95.
# They give no mortality, fee split or income rates past 80: those are our choices.
# gmxb solve data/examples/kalife_product_b.yaml --for products.gmib.fees.rider --target premium
portfolio:
  - {policy_id: P1, product: gmib, issue_age: 60, account_value: 100000}
products:
  gmib:
    maturity_age: 95
    fees: {rider: 0.035, basis: benefit_base}
    benefit_base: {rollup: {spread: 0.01}}
    withdrawals: {allowance: 0.03}
    income:
      rate: {70: 0.050, 75: 0.056, 80: 0.063, 85: 0.070, 90: 0.078, 95: 0.087}
      first_year: 10
    death: {pays: [], timing: annual}     # with the death benefit: pays: [benefit_base]
market:
  rates: {model: flat, rate: 0.02}
  equity: {volatility: 0.20}
mortality: {model: gompertz, modal_age: 87.43, dispersion: 9.645}
behaviour: {strategy: optimal}
