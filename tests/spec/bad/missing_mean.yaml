version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  y: {sd: rev_stdev}
precision:
  - {variable: y, rse: 5%}
objective:
  minimize: {variable: y}
