# An invented scheme, on an invented basis: cdcjax config=examples/valuation.yaml. docs/guides/your-scheme.md explains it.
study: {name: valuation}
scheme:
  name: flat
  contribution_rate: 0.11
  member_rate: 0.03
  cap: null
  exact_floor: true
  cut_years: 3
  dependant_share: 0.5
  asset_charge: 0.004
  costs: {fixed: 200000, per_member: 60, wind_up: 900000}
  growth_mix: {stock: 0.7, property: 0.15, credit: 0.15}
  matching_mix: {bonds: 0.7, credit: 0.3}
members:
  path: export.csv
  date: 2025-03-31
  assets: 45000000
  closure_year: 40
  types:
    men: {}
    women: {partner_age_gap: -3}
economy:
  curve: curve.csv
  growth_margin: 0.035
  assets:
    property: {margin: 0.025, volatility: 0.12}
    credit: {margin: 0.01, volatility: 0.06}
  asset_correlations:
    stock: {property: 0.5, credit: 0.4}
    property: {credit: 0.3}
mortality:
  scale: 0.95
  improvement: improvement.csv
