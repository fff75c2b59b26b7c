# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: paper
# The size of the reproduction. `quick` has 25 times fewer scenarios.
scale: full
# The folder for finished parts (docs/reference/validation.md#resuming). Null is the user's cache.
parts: null
