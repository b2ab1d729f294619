# Stressed ES: ten-day paths made of whole dates from the year after Lehman's failure.
data:
  path: ../data/sample/us_stocks.csv

model:
  name: historical
  period: lehman                        # or {start: 2008-09-01, end: 2009-08-31}; or `window: 500`
  block: 5                              # runs of about five consecutive days

simulation: {horizon: 10, paths: 100000, seed: 1}

portfolio:
  positions: {AAPL: 250000, GOOG: 250000, IBM: 250000, MSFT: 250000}

risk: {levels: 0.975, horizons: [1, 10]}
