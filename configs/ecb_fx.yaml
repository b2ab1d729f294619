# Three currencies per euro, simulated from the long-run distribution instead of today's state. Such paths
# are the ones whose moments and autocorrelations should resemble history's.
data:
  path: ../data/sample/ecb_fx.csv
  columns: [USD, JPY, GBP]
  start: 2005-01-01                     # inclusive; there is also `end`

model: {name: component, prior: symmetric}   # an exchange rate has no expected drift
dependence: {name: ccc, copula: t}

simulation:
  horizon: 1000
  paths: 2000
  seed: 7
  start: stationary
  output: changes                       # log returns in place of levels

risk:
  levels: 0.99
  horizons: [1, 10]
