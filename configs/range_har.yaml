# A realized-variance model without intraday data: each day's variance comes from its range.
data:
  path: ../data/sample/nasdaq_ohlc.csv
  rename: {nasdaq_ohlc: NASDAQ}
  range: garman_klass           # or parkinson, or rogers_satchell

model: {name: har, leverage: true}

simulation:
  horizon: 20
  paths: 50000
  seed: 42
  realized: true                # also write each path's variance, as NASDAQ_rv

risk: {horizons: [1, 10, 20]}
