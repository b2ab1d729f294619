# A two-index equity portfolio. Run it with:  volsim run configs/us_indexes.yaml
data:
  path: ../data/sample/us_indexes.csv   # relative to this file
  columns: [SP500, NASDAQ]              # default: every series
  kind: prices                          # prices | levels | log_returns | simple_returns

model: component                        # every factor's model; see `volsim models`

dependence: {name: dcc, copula: t}

simulation:
  horizon: 250
  paths: 10000
  seed: 42                              # when absent: drawn, printed and recorded
  start: last                           # last: today's state | stationary: the long-run distribution

portfolio:
  currency: USD
  positions: {SP500: 600000, NASDAQ: 400000}   # money in each factor

risk:
  levels: [0.95, 0.975, 0.99]
  horizons: [1, 10, 250]
