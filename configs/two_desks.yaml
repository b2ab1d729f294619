# A euro investor's US equity funds, a put and Treasury bonds, held by two desks. Every position is
# fully revalued on every path, in monthly steps.
data:
  - path: ../data/sample/us_indexes.csv
    resample: monthly                   # the yields are monthly; this key applies to every source
  - path: ../data/sample/ecb_fx.csv
    columns: [USD]
    end: 2018-12-31
  - path: ../data/sample/us_treasury_monthly.csv
    start: 1999-01-01
    end: 2018-12-31

model: component
factors:
  USD: {prior: symmetric}
dependence: {name: ccc, copula: t}
curves:
  UST:
    tenors: [UST_3M, UST_6M, UST_1Y, UST_2Y, UST_3Y, UST_5Y, UST_7Y, UST_10Y, UST_20Y, UST_30Y]
    currency: USD

simulation: {horizon: 12, paths: 50000, seed: 42}

portfolio:
  file: two_desks.csv
  currency: EUR
  fx: {EUR/USD: USD}                    # the factor USD is the price of one euro in dollars
  group_by: [desk]

risk:
  horizons: [1, 12]                     # in steps, which are months here
  limits:
    - {group: {desk: equities}, level: 0.99, horizon: 1, var: 1200000}
