# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
defaults:
  - uk_var
  - _self_

# Null is uk_curve for a membership file or a preset, and otherwise uk_var.
name: null
