# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: employers
# The years of contributions, from today, over which each employer's gain is added up.
period: 10
# The gap between the value of an employer's accrual and its contributions that equivalence allows.
tolerance: 0.01
# The employer whose joining or leaving (docs/guides/employers.md#joining-and-leaving) is measured. Null is the first.
what_if: null
# A year in which that employer might leave, in place of what its own terms say.
leaves: null
