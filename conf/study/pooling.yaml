# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: pooling
# The sizes of fund to run, as numbers of living members.
sizes: [100, 300, 1000, 3000, 10000, 30000, 100000]
# The first and last year measured. Null is the second half of the open years, or with a membership file 1 to 20.
years: null
# Chance deaths stop mattering (docs/guides/longevity.md#how-large-must-we-be) when they are under this fraction of the
# variance of increases, and meet the next limit too.
variance_share: 0.01
# The most that chance deaths may add to the chance of a cut, as a fraction, and still not matter.
added_cut_chance: 0.001
