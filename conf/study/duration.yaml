# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: duration
# How prices are estimated. `weighted` reduces variance. See docs/theory/pricing.md.
method: weighted
# The number of real-world scenarios that are followed to the year that is priced.
outer: 50
# How many risk-neutral futures are drawn from each of the `outer` scenarios, to price its pensions.
inner: 2000
# The year that is priced.
year: 50
# The type of member that is described. Null is the first.
type: null
