# The out-of-sample comparison of Chiriac and Voev (2011) on ten other stocks, for `volsim compare`.
# The data cannot be shipped: put the file here, or add --set data.path=...
data:
  path: rkernel10_undated.csv
  kind: log_returns
  columns: [ret_ABT, ret_DOW, ret_IBM, ret_AXP, ret_BK, ret_C, ret_CAT, ret_COF, ret_USB, ret_WFC]
  rename:
    {ret_ABT: ABT, ret_DOW: DOW, ret_IBM: IBM, ret_AXP: AXP, ret_BK: BK,
     ret_C: C, ret_CAT: CAT, ret_COF: COF, ret_USB: USB, ret_WFC: WFC}
  covariances: "{a}_{b}"

backtest: {window: 1000, refit_every: 200}    # forecasts for the last 593 days
simulation: {seed: 1}
compare:
  horizons: [1, 5, 10]
  stride: 1
  paths: 2000
  models: []
  books:
    - har_cholesky
    - varfima_cholesky
    - realized_beta_garch
    - {model: {name: garch, innovations: normal}, dependence: {name: dcc, copula: gaussian}}
