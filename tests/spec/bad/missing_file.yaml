version: 1
strata: {file: tables/stratas.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev}
precision:
  - {variable: income, rse: 5%}
objective:
  minimize: {cost: units}
