version: 1
strata: {file: tables/total.csv, id: stratum, size: N}
variables:
  y: {sd: sd}
objective:
  minimize: {cost: units}
