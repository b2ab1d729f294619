# The out-of-sample comparison of Maoude, Augustyniak and Dufays (2020), for `volsim compare`.
# The data cannot be shipped: put the file here, or add --set data.path=...
data:
  path: mdsv_sp500.csv
  kind: log_returns
  percent: true
  realized: {r: rv}

backtest: {window: 3000, refit_every: 1010}    # forecasts for 2012 to 2019
simulation: {seed: 1}
compare:
  horizons: [1, 5, 25, 100]
  paths: 1000
  models:
    - {name: realized_egarch, mean: zero}
    - {name: ms_rv, states: 2, mean: zero}
    - {name: ms_rv, states: 4, mean: zero}
    - {name: mdsv, components: 3, states: 10, mean: zero}
    - {name: mdsv, components: 6, states: 3, mean: zero}
    - {name: mdsv, components: 10, states: 2, mean: zero}
    - gjr
