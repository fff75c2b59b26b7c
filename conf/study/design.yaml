# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: design
# Which of the design problems to solve. See docs/guides/design.md.
problem: target

# With problem: target

# The yearly growth wanted of the median real pension. Null is `scheme.target`.
growth: null

# With problem: optimise or policy

# A level real income in retirement, such as the State Pension, as a share of final salary. See
# docs/theory/welfare.md.
other_income: 0.0
# From Python, a utility of your own. Null is constant relative risk aversion. See docs/theory/welfare.md.
utility: null
# A planner's weights, as in `{40:2,60:1}`. Other generations have none. See docs/theory/welfare.md.
generation_weights: null
# A planner's yearly rate of discount, which weighs generation g by (1 + rate)^-g.
generation_discount: null

# With problem: optimise

# The terms that the optimiser may change. Null is all that the scheme has.
choose: null
# The generations whose welfare is maximised. Null is all that have a full career.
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
# Penalties on cuts. The search is repeated with each, to trace the trade-off between higher pensions and fewer
# cuts. `[]` skips that.
cut_prices: [0.7, 1.5, 3.0]
# How many scenarios are simulated for each step of the search.
sample: 960
# The most steps that the search may take. Each further search for `cut_prices` takes a third as many.
steps: 150

# With problem: fair_prices

# The year whose prices are fitted.
year: 50
# The number of real-world scenarios that are followed to that year.
outer: 200
# How many risk-neutral futures are drawn from each of those scenarios, to test the fitted prices. The fitting
# itself uses a quarter as many.
inner: 1000
# The most times that prices are fitted again.
rounds: 12

# With problem: policy

# The number of gradient steps.
updates: 200
# How many new scenarios are simulated for each step.
batch: 256
# The size of the Adam optimiser's first steps. It falls to zero by the last step.
learning_rate: 0.03
