# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: nested
# How prices are estimated. `weighted` reduces variance (docs/theory/pricing.md#method).
method: weighted
# The number of real-world scenarios that are followed to the year that is priced.
outer: 50
# The number of risk-neutral paths that are drawn from each.
inner: 50000
# The year that is priced.
year: 50
# The type of member that is described. Null is the first.
type: null
