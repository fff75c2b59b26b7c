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
# The matrix that carries one year's three factors to the next. The factors stand for (1) inflation, (2) real pay
# growth and (3) the real yield. The default is a fit to UK data. See docs/guides/economies.md.
transition: [[0.902866, 8.289089, -6.443005], [-0.010232, 0.449862, 0.320063], [0.006508, 0.197921, 0.792185]]
# The standard deviations of the yearly shocks to the factors for inflation, real pay growth and the real yield.
volatilities: [0.3202631, 0.0146596, 0.0069109]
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
