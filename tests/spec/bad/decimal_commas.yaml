version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev}
precision:
  - {variable: revenue, rse: 0,05}
  - variable: revenue
    rse: 0,05
limits:
  - {cost: units, max: 1,000,000}
  - {cost: units, max: 300 000}
bounds:
  min_fraction: 0,1
objective:
  minimize: {cost: units}
