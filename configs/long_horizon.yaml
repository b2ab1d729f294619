# A year ahead, where the long-run variance and the parameters' own uncertainty both matter.
data:
  path: ../data/sample/us_indexes.csv
  columns: [SP500]

model:
  name: gjr
  innovations: evt                      # history's own shocks, with Pareto tails beyond them
  variance_targeting: true              # the long-run variance is the sample's

simulation:
  horizon: 250
  paths: 32768
  seed: 1
  parameter_uncertainty: true           # VaR includes estimation risk
