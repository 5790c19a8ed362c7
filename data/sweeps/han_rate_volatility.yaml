# Han et al.: the fair fee by rate volatility, with the annuity exact and frozen at its mean.
# gmxb sweep data/cases/income_and_death.yaml --grid data/sweeps/han_rate_volatility.yaml
market.rates.volatility: [0, 0.0018, 0.005, 0.01, 0.015, 0.02]
engine.annuity_factor: [exact, expected]
