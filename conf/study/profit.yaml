# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: profit
# How prices are estimated. `weighted` reduces variance. See docs/theory/pricing.md.
method: weighted
# The year for which the report shows the profit at each age.
year: 50
# How many of the scenarios are priced afresh in every year. Null is one in 30 for fixed accrual, one in 60 for
# dynamic accrual, or one in 5 with `method=plain`, but at least 240.
branches: null
