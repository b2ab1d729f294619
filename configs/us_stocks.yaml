# Four stocks, one of them short. GOOG was listed in 2004, which does not shorten the history of the others.
data:
  path: ../data/sample/us_stocks.csv

model: component
factors:                                # exceptions to `model`, by factor
  GOOG: {innovations: t}

simulation:
  horizon: 10
  paths: 100000
  seed: 1
  steps: [1, 10]                        # write only the steps that VaR and ES need

portfolio:
  positions: {AAPL: 250000, GOOG: 250000, IBM: 500000, MSFT: -300000}

risk:
  levels: [0.975, 0.99]
