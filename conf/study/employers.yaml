# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: employers
# The years of contributions, from today, over which each employer's gain is added up.
period: 10
# How far the value of an employer's accrual may differ from its contributions, as a share of them, and still pass
# the test of actuarial equivalence.
tolerance: 0.01
# The employer whose joining or leaving is measured. Null is the first. See docs/guides/employers.md.
what_if: null
# A year in which that employer might leave, in place of what its own terms say.
leaves: null
