# What if the S&P 500 fell 10% tomorrow, in a market as volatile as that of October 2008?
data:
  path: ../data/sample/us_indexes.csv

model: component

simulation:
  horizon: 10
  paths: 50000
  seed: 1
  calendar: NYSE                        # date the steps by this exchange's trading days

stress:
  date: 2008-10-15                      # that day's volatilities and correlations, at today's prices
  moves:
    - {factor: SP500, step: 1, simple_return: -0.1}   # NASDAQ and both volatilities respond

portfolio:
  positions: {SP500: 1000000, NASDAQ: -700000}

risk:
  levels: [0.975, 0.99]
  limits:                               # a breach gives exit code 4
    - {es: 400000, level: 0.975, horizon: 10}
