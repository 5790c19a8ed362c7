# The policy of Kalife et al.'s Tables 3 and 4: no charges, a 4% roll-up and allowance, and yearly ratchets.
# gmxb illustrate data/examples/kalife_illustration.yaml --returns 0.03,0.04,0.06,0.06,0.07,-0.05 --withdrawals 0,0,0,0,0,7000
portfolio:
  - {policy_id: P1, product: gmib, issue_age: 60, account_value: 100000}
products:
  gmib:
    maturity_age: 85
    benefit_base: {rollup: 0.04, ratchet_years: 1}
    withdrawals: {allowance: 0.04, excess_share_of: account_before}
    death: {pays: [account, benefit_base, high_water]}
    income: {rate: 0.05, first_year: 10}
market:
  rates: {model: flat, rate: 0.02}
  equity: {volatility: 0.20}
