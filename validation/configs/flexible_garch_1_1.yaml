# Gaussian GARCH(1,1) with flexible correlations.
# The data cannot be shipped: put the file here, or add --set data.path=...
data:
  path: world12_closes_yahoo.csv
  columns: [SP500, NDX, FTSE, SMI, EURSTOXX, CAC, DAX, HSI, NIKKEI]
  start: 2000-01-01

model: flexible_garch

simulation: {horizon: 1000, paths: 100, seed: 1, start: stationary, output: changes}
