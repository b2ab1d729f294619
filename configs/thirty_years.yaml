# Thirty years of monthly scenarios for equities and the Treasury curve, under your own assumptions.
data:
  - path: ../data/sample/us_indexes.csv
    columns: [SP500]
    resample: monthly
  - path: ../data/sample/us_treasury_monthly.csv
    end: 2018-12-31                     # where the index ends, so that all paths start on one date

model: component
dependence: ccc

curves:
  UST:
    tenors: [UST_3M, UST_6M, UST_1Y, UST_2Y, UST_3Y, UST_5Y, UST_7Y, UST_10Y, UST_20Y, UST_30Y]
    long_run: {3M: 3.0, 10Y: 4.5}       # the median yields to revert to, in percent
    half_life: 12                       # the years in which the curve's level reverts half-way
    write: [cash, bond_10Y]             # add a cash account and a 10-year bond fund as columns

assumptions:
  drift: {SP500: 0.0875}                # the expected total return, so dividends are included
  volatility: {SP500: 0.20}             # the long-run volatility; the data of 1999-2018 show 0.15

simulation:
  horizon: 30y
  paths: 10000
  seed: 1

risk:
  horizons: [1y, 10y, 30y]
  levels: [0.99]

criteria:                               # a failure gives exit code 4
  - {factor: SP500, standard: academy_2005}   # the American Academy of Actuaries' equity points
  - {factor: UST_2Y, horizon: 30y, percentile: 99.5, at_most: 18}
  - {factor: UST_3M, horizon: 30y, percentile: 5, at_most: 0.5}    # at least 5% of the paths end near zero
  - {factor: UST_10Y, horizon: 30y, percentile: 50, at_least: 3.5, at_most: 5}
