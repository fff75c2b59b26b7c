# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: collective_drawdown
# α, the share of pay that is paid in each year. Null solves it from the accrual rate and the target.
contribution_rate: null
# 1/β, the yearly pension that a year's work earns, as a share of pay. Null solves it from the contribution rate.
accrual_rate: 0.0125
# The yearly increase over CPI that the rates are set to pay for. It is also the real indexation h in year 0.
target: 0.0
# The share of a member's assets that is in the growth mix, by default stock, before the taper starts.
initial_risky_share: 1.0
# The share of a member's assets that is held in the growth mix after the taper ends.
final_risky_share: 0.0
# When that share starts to move, counted from retirement. A negative value is before retirement.
taper_start: -10.0
# When that share reaches its final value, counted from retirement.
taper_end: 0.0
# The portfolio (docs/guides/economies.md#asset-classes) that the glide path's risky share buys, as in `{stock: 0.7,
# property: 0.3}`.
growth_mix: {stock: 1.0}
# The portfolio that holds the rest. `bonds` are the index-linked bonds that match the pensions.
matching_mix: {bonds: 1.0}
# The share of a member's pension that goes on to a surviving partner (docs/guides/members.md#dependants).
dependant_share: 0.0
# The share of assets that is taken each year as a charge (docs/guides/rules.md#charges).
asset_charge: 0.0
# The share of each contribution that is taken as a charge.
contribution_charge: 0.0
# What it costs to run the scheme (docs/guides/continuity.md#costs), in today's pounds: `fixed` and `per_member` each year,
# and `wind_up` once.
costs: null
# The constant relative risk aversion for which the policy is the best. 1 is log utility.
risk_aversion: 3.0
# The largest share of a pot that may be held in stock.
most_risky_share: 1.0
# Changes to the policy (docs/theory/welfare.md#learning-a-policy) that `study=design` has learned. Null is none.
adjustments: null
