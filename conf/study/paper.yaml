# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: paper
# The size of the reproduction. `quick` has 25 times fewer scenarios.
scale: full
# The folder for finished parts. Null is the user's cache. See docs/guides/paper.md.
parts: null
