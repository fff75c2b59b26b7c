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
# How much faster the stock really grows each year than the fund expects. The fund never corrects its view, so this
# shows what a wrong assumption does.
stock_surprise: 0.0
# Whether the fund discounts at the mean return of its investments or at their median.
central_estimate: mean
# Asset classes beside `stock` and `bonds`, as in `{property: {margin: 0.02, volatility: 0.12}}`. `margin` is the
# mean yearly return over that of the one-year bond. To state the median, give `median_margin` instead. See
# docs/guides/economies.md.
assets: {}
# The correlation of each pair of risky classes, the stock included, as in `{stock: {property: 0.5}}`.
asset_correlations: {}
# CPI growth in year 0. Null is the long-term value.
start_cpi_growth: null
# The yield on index-linked bonds in year 0. Null is the long-term value.
start_real_yield: null
# The year of the file that is the run's year 0. A restart sets it.
elapsed_years: 0
# What to do if a study needs years after the file's last. `omit` leaves out the figures that need them, `central`
# lets those years earn the central estimates, and `refuse` stops the run. See docs/guides/economies.md.
beyond: omit
# The CSV, Excel or Parquet file of scenarios. See docs/reference/inputs.md.
path: null
# The file's names for ours, as in `{scenario: Trial}`.
columns: {}
# The one sheet of a workbook to read. Null reads them all.
sheet: null
# How many of the file's steps are compounded into each year.
steps_per_year: 1
# Keeps the rows with these values, as in `{basis: central}`.
where: null
# How the file states the returns of the stock and of any other asset classes. Null takes them as simple returns,
# and refuses a file that says otherwise.
returns: null
# Whether the file's returns are after inflation. Null takes them as nominal, and refuses a file that says
# otherwise.
real_returns: null
# Whether each row or each column is a scenario, if the file's headings do not say.
scenarios_in: null
# If the file has stock returns at time 0, whether they came before the run (`start`) or are its first step's
# (`first_step`).
year_zero: null
