# A year ahead, where the expected return and the parameters' own uncertainty both matter.
data:
  path: ../data/sample/us_indexes.csv
  columns: [SP500]

model: component

simulation:
  horizon: 250
  paths: 32768
  seed: 1
  drift: 0.06                           # your own view, in place of history's
  parameter_uncertainty: true           # VaR includes estimation risk
