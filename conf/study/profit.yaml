# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: profit
# How prices are estimated. `weighted` reduces variance (docs/theory/pricing.md#method).
method: weighted
# The year of the slice by age.
year: 50
# The number of scenarios that are priced in every year. Null is one scenario in 30 for fixed accrual, 60 for
# dynamic or 5 if plain, and at least 240.
branches: null
