# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: design
# Which of the design problems (docs/guides/design.md) to solve.
problem: target

# With problem: target

# The yearly growth wanted of the median real pension. Null is `scheme.target`.
growth: null

# With problem: optimise or policy

# A level real income in retirement (docs/theory/welfare.md#other-income), such as the State Pension, as a share of final
# salary.
other_income: 0.0
# From Python, a utility of your own (docs/theory/welfare.md#your-own-utility). Null is constant relative risk aversion.
utility: null
# A planner's weights (docs/theory/welfare.md#weights-over-generations), as in `{40:2,60:1}`. Other generations have none.
generation_weights: null
# A planner's yearly rate of discount, which weighs generation g by (1 + rate)^-g.
generation_discount: null

# With problem: optimise

# The terms that the optimiser may change. Null is all that the scheme has.
choose: null
# The generations in the objective. Null is all with a full career.
generations: null
# Members' constant relative risk aversion. 1 is log utility.
risk_aversion: 3.0
# Whether utility is of each year's pension, as in `study=welfare`, or of the mean over retirement, which hides the
# risk within it.
measure: yearly
# The most that any generation outside the objective may lose. Null is no limit.
largest_loss: 0.01
# A limit on the share of years with a cut. Null is no limit.
max_cut_frequency: null
# A limit on the share of contributions that passes between generations. Null is no limit.
max_cross_subsidy: null
# The most that any generation may lose at market prices, as a share of its contributions' value. Null is no limit.
max_generation_loss: null
# Penalties on cuts, each of which adds a point to the trade-off. `[]` skips it.
cut_prices: [0.7, 1.5, 3.0]
# The number of scenarios behind each gradient.
sample: 960
# The most gradient steps. A further point of the trade-off has a third as many.
steps: 150

# With problem: fair_prices

# The year whose prices are fitted.
year: 50
# The number of real-world scenarios that are followed to that year.
outer: 200
# The number of paths from each in the fresh test. Fitting uses a quarter as many.
inner: 1000
# The most times that prices are fitted again.
rounds: 12

# With problem: policy

# The number of gradient steps.
updates: 200
# The number of new scenarios behind each step.
batch: 256
# Adam's first step size, which then falls to zero.
learning_rate: 0.03
