# Han et al.: the fair fee by the rate's long-run mean and its speed of reversion.
# gmxb sweep data/cases/income_and_death.yaml --grid data/sweeps/han_mean_reversion.yaml
market.rates.mean: [0.015, 0.0215, 0.03, 0.04, 0.05]
market.rates.speed: [0.05, 0.1001, 0.2]
