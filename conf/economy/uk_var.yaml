# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: uk_var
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
# The autoregression matrix, which carries one year's factors to the next. The default is the shipped fit
# (docs/guides/economies.md#the-shipped-fit).
transition: [[0.902866, 8.289089, -6.443005], [-0.010232, 0.449862, 0.320063], [0.006508, 0.197921, 0.792185]]
# The standard deviations of the three factors' yearly shocks.
volatilities: [0.3202631, 0.0146596, 0.0069109]
# The correlations between the shocks to factors 1 and 2, 1 and 3, and 2 and 3.
correlations: [-0.410922, 0.268855, -0.190749]
# The correlation of the stock's shock with each factor's.
stock_correlations: [0.0, 0.0, 0.0]
# CPI growth in year 0. Null is the long-term value.
start_cpi_growth: null
# Pay growth in year 0. Null starts real pay growth at its long-term value.
start_wage_growth: null
# The yield on index-linked bonds in year 0. Null is the long-term value.
start_real_yield: null
# Whether valuations project CPI at its median given today's factors, or at its long-term median.
cpi_projection: conditional
