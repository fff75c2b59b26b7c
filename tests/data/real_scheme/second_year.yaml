title: Pennine Collective Pension Scheme
scheme: {name: multi_employer, pricing: unisex, dependant_share: 0.5, asset_charge: 0.004}
economy: {curve: curve_2028.csv, growth_margin: 0.03, cpi_growth: 0.025, wage_growth: 0.035}
members:
  path: members_2028.csv
  date: 2028-03-31
  assets: 67480000
  employers: employers.csv
  closure_year: 40
  early_deaths: true
  cash_share: 0.2
  types:
    men: {mortality: {table: S1PMA}, partner_mortality: {table: S1PFA, improvement: 0.0125, elapsed_years: 24}}
    women: {mortality: {table: S1PFA}, partner_mortality: {table: S1PMA, improvement: 0.0125, elapsed_years: 24}, partner_age_gap: -3}
mortality: {improvement: 0.0125, elapsed_years: 24}
generation: 21
scenarios: 10000
