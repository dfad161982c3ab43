version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev, variance: 4}
  share: {proportion: p, mean: p}
  bare: {mean: rev_mean}
costs:
  units: {per_cluster: 3}
precision:
  - {variable: revenue, rse: 5%, se: 2}
  - {variable: revenue, se: 2, confidence: 90%}
limits:
  - {cost: units, min: 50, max: 20}
objective:
  minimize: [{cost: units}, {variable: revenue}]
  combine: norm
