# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: uk_curve
# The median yearly total return on the stock, before inflation is taken off.
stock_growth: 0.0773
# The standard deviation of the stock's yearly log return.
stock_volatility: 0.153
# The long-term nominal return on index-linked bonds.
bond_growth: 0.0436
# The long-term median yearly growth of consumer prices. Null is the 20-year rate of the curve's inflation, or 0.02
# if there is none.
cpi_growth: null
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
# The first two rows of `uk_var`'s matrix, which carry inflation and real wage growth from one year to the next.
transition: [[0.902866, 8.289089, -6.443005], [-0.010232, 0.449862, 0.320063]]
# The standard deviations of the yearly shocks to the factors for inflation and real pay growth.
volatilities: [0.3202631, 0.0146596]
# The correlations between the shocks to inflation and real pay growth, inflation and the real yield, and real pay
# growth and the real yield.
correlations: [-0.410922, 0.268855, -0.190749]
# The correlations of the stock's shock with those to inflation, real pay growth and the real yield.
stock_correlations: [0.0, 0.0, 0.0]
# CPI growth in year 0. Null is the long-term value.
start_cpi_growth: null
# Pay growth in year 0. Null starts real pay growth at its long-term value.
start_wage_growth: null
# The yield on index-linked bonds in year 0. Null is the long-term value.
start_real_yield: null
# How valuations project CPI: at its median given where inflation stands today (`conditional`), or always at
# `cpi_growth` (`long_term`).
cpi_projection: conditional
# ρ, how slowly the ten-year real yield returns to its long-term level. This share of the gap is left a year later.
yield_persistence: 0.9227
# The standard deviation of the yearly shock to the ten-year real yield.
yield_volatility: 0.00757
# λ, which sets the premium that long bonds earn. It is the mean of the yield's shock under the pricing measure.
# Null makes the 30-year yield equal the short rate, when that is at its long-term level.
yield_risk_price: null
# m, how much more the stock is expected to earn each year than bonds: the ratio of their gross returns, less 1.
# Null takes it from `stock_growth`, `stock_volatility` and `bond_growth`.
growth_margin: null
# A file of today's spot curve. Giving one selects this economy. See docs/reference/inputs.md.
curve: null
# The date of the curve. It chooses among the rows of a file that has several dates, and `rpi_gap` counts from it.
# Null is `members.date`.
curve_date: null
# How much faster RPI grows than CPI, for a curve that follows RPI. A number lasts until RPI's reform in February
# 2030. `{0: 0.009, 3.5: 0}` ends the gap after 3.5 years, and `{0: 0.009}` never does.
rpi_gap: null
# The sheet of the curve's workbook. Null finds the spot curve.
curve_sheet: null
# The file's headings for our names, as in `{real_yield: Linkers}`.
curve_columns: null
# Reads only those rows of the curve's file that have these values, as in `{basis: central}`.
where: null
# Whether the file's rates are in per cent. Null reads that from the file, and refuses if it cannot tell.
curve_in_percent: null
# How many years after the curve's date the run starts. A restart sets it.
elapsed_years: 0
