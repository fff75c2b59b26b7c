# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: constant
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
