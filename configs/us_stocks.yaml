# Four stocks, one of them short. GOOG was listed in 2004: each marginal model is fitted on all of its own
# dates, and only the dependence is confined to the dates that the four share.
data:
  path: ../data/sample/us_stocks.csv

model: {name: gjr, innovations: t}
factors:                                # exceptions, by factor
  GOOG: {name: garch, innovations: t}

simulation:
  horizon: 10
  paths: 100000
  seed: 1
  steps: [1, 10]                        # write only these: a small file, enough for VaR and ES

portfolio:
  positions: {AAPL: 250000, GOOG: 250000, IBM: 500000, MSFT: -300000}

risk:
  levels: [0.975, 0.99]
