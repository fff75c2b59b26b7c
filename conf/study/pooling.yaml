# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: pooling
# The sizes of fund to run, as numbers of living members.
sizes: [100, 300, 1000, 3000, 10000, 30000, 100000]
# The first and last year measured. Null is the second half of the open years, or with a membership file 1 to 20.
years: null
# The first condition for a fund to be large enough: chance deaths cause under this fraction of the variance of its
# increases. See docs/guides/longevity.md.
variance_share: 0.01
# The second condition for a fund to be large enough: chance deaths add no more than this fraction to the chance of
# a cut.
added_cut_chance: 0.001
