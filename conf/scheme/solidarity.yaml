# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: solidarity
# α, the share of pay that is paid in each year. Null solves it from the accrual rate and the target.
contribution_rate: null
# 1/β, the yearly pension that a year's work earns, as a share of pay. Null solves it from the contribution rate.
accrual_rate: 0.0125
# The yearly increase over CPI that the contribution rate is meant to pay for. A new fund starts with this as its
# indexation h.
target: 0.0
# The glide path's starting level: the share of a younger member's assets that is held in the growth mix.
initial_risky_share: 1.0
# The glide path's final level: the share of an older member's assets that is held in the growth mix.
final_risky_share: 0.33
# When the glide path starts to move from its starting level to its final one, in years after retirement. A negative
# value is before retirement.
taper_start: -10.0
# When the glide path reaches its final level, in years after retirement.
taper_end: 0.0
# The portfolio that the glide path's risky share buys, as in `{stock: 0.7, property: 0.3}`. See
# docs/guides/economies.md.
growth_mix: {stock: 1.0}
# The portfolio that holds whatever is not in the growth mix. `bonds` are the index-linked bonds that match the
# pensions.
matching_mix: {bonds: 1.0}
# The share of a member's pension that goes on to a surviving partner. See docs/guides/members.md.
dependant_share: 0.0
# The share of assets that is taken each year as a charge. See docs/guides/rules.md.
asset_charge: 0.0
# The share of each contribution that is taken as a charge.
contribution_charge: 0.0
# What it costs to run the scheme, in today's pounds: `fixed` and `per_member` each year, and `wind_up` once. See
# docs/guides/continuity.md.
costs: null
# The share of each contribution, after any charge, that goes to the reserve. See docs/theory/solidarity.md.
reserve_from_contributions: 0.0
# The share of each pot's return over bonds that goes to the reserve, in a year when that is positive.
reserve_from_returns: 0.1
# The reserve's largest share of all the assets. Any more is shared among the pots, by value.
reserve_limit: 0.15
# The largest share of the reserve that one year's top-ups may spend.
reserve_most_drawn: 0.25
