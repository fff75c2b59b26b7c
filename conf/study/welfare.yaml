# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: welfare
# Your own designs, of which the first is the base. Null is the paper's six. See docs/guides/comparing.md.
designs: null
# The names of scheme keys that apply to every design, even where they have their default values. The command fills
# this in with the `scheme.` keys that you type. See docs/guides/comparing.md.
shared: []
# A level real income in retirement, such as the State Pension, as a share of final salary. See
# docs/theory/welfare.md.
other_income: 0.0
# From Python, a utility of your own. Null is constant relative risk aversion. See docs/theory/welfare.md.
utility: null
# A planner's weights, as in `{40:2,60:1}`. Other generations have none. See docs/theory/welfare.md.
generation_weights: null
# A planner's yearly rate of discount, which weighs generation g by (1 + rate)^-g.
generation_discount: null
# The constant relative risk aversions at which to judge the designs. 0 gives the mean, and 1 is log utility.
risk_aversions: [2.0, 3.0, 5.0]
