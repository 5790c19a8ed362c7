# Han et al.: the fair fee by income rate, with and without the death benefit.
# gmxb sweep data/cases/income_and_death.yaml --grid data/sweeps/han_income_rate.yaml
products.gmidb.income.rate: [0.03, 0.035, 0.04, 0.045, 0.05, 0.055, 0.06]
products.gmidb.death.pays: [[account, benefit_base], [account]]
