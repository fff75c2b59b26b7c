# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: compare
# Your own designs, of which the first is the base. Null is the paper's six. See docs/guides/comparing.md.
designs: null
# The names of scheme keys that apply to every design, even where they have their default values. The command fills
# this in with the `scheme.` keys that you type. See docs/guides/comparing.md.
shared: []
