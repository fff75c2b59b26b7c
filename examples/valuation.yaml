# An invented scheme, valued on gilts plus a margin: cdcjax config=examples/valuation.yaml
study: {name: valuation}
scheme: {name: flat, contribution_rate: 0.11, cap: null, exact_floor: true, dependant_share: 0.5, asset_charge: 0.004}
economy: {curve: curve.csv, growth_margin: 0.03}
members: {path: export.csv, date: 2025-03-31, assets: 45000000}
mortality: {improvement: 0.0125}
