format_version: 1
name: file
path: scenarios.parquet
stock_growth: 0.0773
stock_volatility: 0.153
bond_growth: 0.0436
cpi_growth: 0.02
wage_growth: 0.0383
central_estimate: mean
start_cpi_growth: null
start_real_yield: null
inputs:
- path: scenarios.parquet
  sha256: 7347dc0e3829d35b0854338c23a302334add120c9fc79c67a2f08d36d86785e3
