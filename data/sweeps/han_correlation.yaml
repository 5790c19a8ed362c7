# Han et al.: the fair fee by the correlation of equity with rates, with and without the death benefit.
# gmxb sweep data/cases/income_and_death.yaml --grid data/sweeps/han_correlation.yaml
market.equity.rate_correlation: [-0.9, -0.6, -0.3, 0, 0.3, 0.6, 0.9]
products.gmidb.death.pays: [[account, benefit_base], [account]]
