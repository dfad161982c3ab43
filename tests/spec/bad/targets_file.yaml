version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev}
domains:
  region: {by: region}
precision:
  - {file: tables/targets.csv}
  - {file: tables/targets_cv.csv}
objective:
  minimize: {cost: units}
