# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: multi_employer
# α, the share of pay that is paid in each year. Null solves it from the accrual rate and the target.
contribution_rate: 0.08
# 1/β, the yearly pension that a year's work earns, as a share of pay. Null solves it from the contribution rate.
accrual_rate: 0.0125
# The yearly increase over CPI that the contribution rate is meant to pay for. A new fund starts with this as its
# indexation h.
target: 0.0
# The glide path's starting level: the share of a younger member's assets that is held in the growth mix.
initial_risky_share: 1.0
# The glide path's final level: the share of an older member's assets that is held in the growth mix.
final_risky_share: 0.0
# When the glide path starts to move from its starting level to its final one, in years after retirement. A negative
# value is before retirement.
taper_start: 0.0
# When the glide path reaches its final level, in years after retirement.
taper_end: 20.0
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
# The highest yearly increase over CPI (the indexation h) that the fund may declare. Any surplus beyond it is paid
# as a one-off bonus. Null is no cap.
cap: 0.02
# Whether the lowest increase leaves pensions exactly level in pounds. For CPI growth q, the floor on h is then -q /
# (1 + q). Otherwise it is the paper's -q, which is slightly lower.
exact_floor: true
# The most years over which a cut may be spread. With 1, each cut is made at once. See docs/guides/rules.md.
cut_years: 3
# A cut is spread over the fewest years that keep each year's instalment at or under this, up to `cut_years`, as in
# Royal Mail's plan. See docs/guides/rules.md.
largest_cut: 0.05
# The instalments of earlier cuts that are already set for years 1 and 2.
planned_cuts: null
# Whether all types of member get pension on the same terms (`unisex`), or each on its own life table (`by_type`).
# Null is `unisex` where accrual is fixed in advance, and otherwise `by_type`. See docs/guides/members.md.
pricing: null
# The members' own part of the contribution rate, with any salary sacrifice, as a share of pay. Only the viability
# tests use it. Null is the whole rate. See docs/guides/rules.md.
member_rate: 0.05
# Whether the viability tests are those for a scheme with unconnected employers. See docs/guides/rules.md.
multi_employer: true
# The value of a year's accrual, as a share of pay, at up to four earlier valuations, oldest first. The second
# live-running viability test averages them with today's. See docs/guides/rules.md.
earlier_values: null
# Accrual rates that follow prices are set in year 0 and then after every so many years. They stay fixed between
# reviews. See docs/guides/employers.md.
review_years: 1
# The cash that is paid for each £1 of yearly pension that a member gives up at retirement. Null pays that pension's
# share of the assets.
commutation_factor: null
# The share of the whole fund that is held in the growth mix in years 0, 1, 2 and so on. The last value then holds
# for ever. Null takes the shares that a flat scheme with this glide path has in the constant economy.
risky_shares: null
# Whether each member's accrual is worth their own contributions, or each employer has one rate for all. See
# docs/guides/employers.md.
equivalence: member
