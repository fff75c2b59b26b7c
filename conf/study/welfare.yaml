# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: welfare
# Your own designs (docs/guides/comparing.md), of which the first is the base. Null is the paper's six.
designs: null
# The keys that apply to every design (docs/guides/comparing.md#what-applies-to-all) even at their defaults. The command
# lists here the scheme keys that you give.
shared: []
# A level real income in retirement (docs/theory/welfare.md#other-income), such as the State Pension, as a share of final
# salary.
other_income: 0.0
# From Python, a utility of your own (docs/theory/welfare.md#your-own-utility). Null is constant relative risk aversion.
utility: null
# A planner's weights (docs/theory/welfare.md#weights-over-generations), as in `{40:2,60:1}`. Other generations have none.
generation_weights: null
# A planner's yearly rate of discount, which weighs generation g by (1 + rate)^-g.
generation_discount: null
# The constant relative risk aversions at which to judge the designs. 0 gives the mean, and 1 is log utility.
risk_aversions: [2.0, 3.0, 5.0]
