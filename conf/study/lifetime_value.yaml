# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: lifetime_value
# How prices are estimated. `weighted` reduces variance. See docs/theory/pricing.md.
method: weighted
