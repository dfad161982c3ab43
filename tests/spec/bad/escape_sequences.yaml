version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev}
precision:
  - {variable: "\e[2Jrevenue\nerror: none", rse: 5%}
objective:
  minimize: {cost: units}
