scheme: {name: multi_employer, pricing: unisex, dependant_share: 0.5, asset_charge: 0.004}
economy: {curve: curve.csv, growth_margin: 0.03, cpi_growth: 0.025}
members:
  path: members.csv
  assets: 1900000
  entry_age: 78
  retirement_age: 83
  closure_year: 8
  cash_share: 0.2
  employers: {shop: {contribution_rate: 0.1}, college: {}}
  types: {men: {}, women: {mortality: {scale: 0.7}}}
mortality: {table: 42, improvement: 0.01}
generation: 3
scenarios: 48
