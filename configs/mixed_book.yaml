# Equity indexes, a currency and two interest rates under one t copula, in monthly steps.
# Each factor has the model that suits it, and is fitted on all of its own dates.
data:
  - path: ../data/sample/us_indexes.csv
    resample: monthly               # the rates are monthly, so every source is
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
  TB3MS: {name: cir, shift: 0.1}    # it may fall to -0.1%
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
    USD: -2000000                   # dollars per euro
    TB3MS: -5000                    # money per percentage point: bills lose as rates rise
    GS10: -250000
risk: {horizons: [1, 3, 12]}
