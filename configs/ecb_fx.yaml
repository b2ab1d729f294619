# Three euro exchange rates. The paths start from the model's long-run distribution and not from
# today's volatility, so their moments and autocorrelations can be compared with history's.
data:
  path: ../data/sample/ecb_fx.csv
  columns: [USD, JPY, GBP]
  start: 2005-01-01                     # the first date to use; `end` sets the last

model: {name: component, prior: symmetric}   # the prior expects no drift, leverage or skew
dependence: {name: ccc, copula: t}

simulation:
  horizon: 1000
  paths: 2000
  seed: 7
  start: stationary
  output: changes                       # write log returns in place of levels

risk:
  levels: 0.99
  horizons: [1, 10]
