# Han et al.: the fair fee by equity volatility and income rate.
# gmxb sweep data/cases/income_and_death.yaml --grid data/sweeps/han_volatility.yaml
market.equity.volatility: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
products.gmidb.income.rate: [0.045, 0.05, 0.055]
