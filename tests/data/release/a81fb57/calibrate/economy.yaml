format_version: 1
name: uk_var
stock_growth: 0.0773
stock_volatility: 0.153
bond_growth: 0.0436
cpi_growth: 0.02
wage_growth: 0.0383
stock_surprise: 0.0
central_estimate: mean
transition:
- - 0.442936986962032
  - 0.2926542930801857
  - 3.302514065016453
- - -0.0004528373207097901
  - 0.2993512418912785
  - 0.09053807051570302
- - 0.0015483508974953055
  - 0.024789670620404502
  - 0.6312832409064592
volatilities:
- 0.18217555863770352
- 0.006506332656855135
- 0.004420997201230631
correlations:
- -0.8178678836602981
- 0.22783446373577657
- -0.23878904255512307
stock_correlations:
- 0.0
- 0.0
- 0.0
start_cpi_growth: null
start_wage_growth: null
start_real_yield: null
cpi_projection: conditional
