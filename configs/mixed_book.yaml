# Equity indexes, a currency and two interest rates under one t copula, in monthly steps.
# Each factor has the model that suits it, and is fitted on its whole history.
data:
  - path: ../data/sample/us_indexes.csv
    resample: monthly               # the rates are monthly; this key applies to every source
  - path: ../data/sample/ecb_fx.csv
    columns: [USD]
    end: 2018-12-31
  - path: ../data/sample/us_rates_monthly.csv
    columns: [TB3MS, GS10]
    kind: levels
    end: 2018-12-31

model: component
factors:
  USD: {prior: symmetric}
  TB3MS: {name: cir, shift: 0.1}    # the bill rate may fall to -0.1%, and no further
  GS10: vasicek
dependence: {name: ccc, copula: t}

simulation:
  horizon: 12
  paths: 100000
  seed: 42
  drift: {SP500: 0.06, NASDAQ: 0.06, USD: 0}

portfolio:
  positions:
    SP500: 4000000
    NASDAQ: 1000000
    USD: -2000000                   # the factor is dollars per euro, so this is short the euro
    TB3MS: -5000                    # P&L for a rise of one percentage point in the rate
    GS10: -250000
risk: {horizons: [1, 3, 12]}
