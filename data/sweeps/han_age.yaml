# Han et al.: the fair fee by age at issue, with and without the death benefit.
# gmxb sweep data/cases/income_and_death.yaml --grid data/sweeps/han_age.yaml
portfolio.0.issue_age: [55, 58, 60, 62, 65, 68, 70, 75]
products.gmidb.death.pays: [[account, benefit_base], [account]]
