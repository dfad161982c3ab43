version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev}
costs:
  field: {per_unit: .inf, overhead: 1e999}
precision:
  - {variable: revenue, rse: .nan}
  - {variable: revenue, se: NaN}
objective:
  minimize: {cost: units}
