# Five years of US rates, month by month: a short rate with a floor, and a 10-year
# yield that reverts to the levels that you expect.
data:
  path: ../data/sample/us_rates_monthly.csv
  columns: [TB3MS, GS10]
  kind: levels                          # in percent, so every level below is in percent too

factors:
  TB3MS:
    name: cir
    shift: 0.5                          # the bill rate may fall to -0.5%, and no further
  GS10:
    name: hull_white
    expected_levels: {1: 4.0, 3: 3.75, 5: 3.5}   # by years from today, interpolated linearly

dependence: ccc                         # a constant correlation; dcc finds no variation here

simulation:
  horizon: 60
  paths: 20000
  seed: 1
  steps: [1, 12, 60]
