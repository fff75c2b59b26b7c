# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: continuity
# The employer that leaves today. Null is the one that pays the most in contributions. See
# docs/guides/continuity.md.
employer: null
# How many years ahead the charges, the costs and the pensions are followed.
years: 25
# How much more than its fair price an annuity costs after a wind-up, as a share of that price.
annuity_charge: 0.05
