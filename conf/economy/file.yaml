# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: file
# The median yearly total return on the stock, before inflation is taken off.
stock_growth: 0.0773
# The standard deviation of the stock's yearly log return.
stock_volatility: 0.153
# The long-term nominal return on index-linked bonds.
bond_growth: 0.0436
# The long-term median yearly growth of consumer prices.
cpi_growth: 0.02
# The long-term median yearly growth of nominal pay.
wage_growth: 0.0383
# How much faster the stock really grows each year than the fund believes. The fund never learns it.
stock_surprise: 0.0
# Whether the fund discounts at the mean return of its investments or at their median.
central_estimate: mean
# Asset classes (docs/guides/economies.md#asset-classes) beside `stock` and `bonds`, as in `{property: {margin: 0.02,
# volatility: 0.12}}`. A margin is the mean yearly return over the one-year bond, or give `median_margin`.
assets: {}
# The correlation of each pair of risky classes, the stock included, as in `{stock: {property: 0.5}}`.
asset_correlations: {}
# CPI growth in year 0. Null is the long-term value.
start_cpi_growth: null
# The yield on index-linked bonds in year 0. Null is the long-term value.
start_real_yield: null
# The year of the file that is the run's year 0. A restart sets it.
elapsed_years: 0
# Whether figures that need years after the file's last (docs/guides/economies.md#past-the-end-of-a-file) are left out,
# those years earn central estimates, or the run is refused.
beyond: omit
# The CSV, Excel or Parquet file of scenarios (docs/reference/inputs.md#scenarios).
path: null
# The file's names for ours, as in `{scenario: Trial}`.
columns: {}
# The one sheet of a workbook to read. Null reads them all.
sheet: null
# How many of the file's steps are compounded into each year.
steps_per_year: 1
# Keeps the rows with these values, as in `{basis: central}`.
where: null
# What the returns of the stock and of any other asset classes are. Null is simple, unless the file says otherwise,
# which is an error.
returns: null
# Whether those returns are after inflation. Null is false, unless the file says otherwise.
real_returns: null
# Whether each row or each column is a scenario, if the file's headings do not say.
scenarios_in: null
# Whether stock returns given at time 0 came before the run, or are those of its first step.
year_zero: null
