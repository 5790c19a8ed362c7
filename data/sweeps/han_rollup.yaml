# Han et al.: the fair fee by roll-up, with and without the death benefit.
# gmxb sweep data/cases/income_and_death.yaml --grid data/sweeps/han_rollup.yaml
products.gmidb.benefit_base.rollup: [0.02, 0.03, 0.04, 0.05, 0.06]
products.gmidb.death.pays: [[account, benefit_base], [account]]
