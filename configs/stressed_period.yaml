# Stressed ES by historical simulation. Each step of a ten-day path takes all four stocks' returns
# from one day between September 2008 and August 2009.
data:
  path: ../data/sample/us_stocks.csv

model:
  name: historical
  period: lehman                        # the same as {start: 2008-09-01, end: 2009-08-31}
  block: 5                              # draw runs of consecutive days, five long on average

simulation: {horizon: 10, paths: 100000, seed: 1}

portfolio:
  positions: {AAPL: 250000, GOOG: 250000, IBM: 250000, MSFT: 250000}

risk: {levels: 0.975, horizons: [1, 10]}
