# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: compare
# Your own designs (docs/guides/comparing.md), of which the first is the base. Null is the paper's six.
designs: null
# The keys that apply to every design (docs/guides/comparing.md#what-applies-to-all) even at their defaults. The command
# lists here the scheme keys that you give.
shared: []
