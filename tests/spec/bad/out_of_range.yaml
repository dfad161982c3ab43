version: 1
strata: {file: tables/strata.csv, id: stratum, size: N, response_rate: 80}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev}
precision:
  - {variable: revenue, moe: 1, confidence: 95}
  - {variable: revenue, rse: 0}
  - {variable: revenue, rse: 5%, total: 0}
bounds: {min: 5%, multiple_of: 2.5}
objective:
  minimize: {cost: units}
