# One-year risk of the S&P 500. At this horizon the expected return and estimation error both matter.
data:
  path: ../data/sample/us_indexes.csv
  columns: [SP500]

model: component

simulation:
  horizon: 250
  paths: 32768
  seed: 1
  drift: 0.06                           # your expected return a year, in place of the fitted one
  parameter_uncertainty: true           # VaR includes estimation risk
