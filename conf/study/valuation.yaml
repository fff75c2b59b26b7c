# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: valuation
# Whether to simulate a low, a middle and a high pension (docs/members.md#valuation) for each member.
ranges: false
# The members whose values `working.xlsx` (docs/working.md) rebuilds in live formulas, with the scheme's assets.
working: []
