version: 1
strata: {file: tables/repeats.csv, id: stratum, size: N}
objective:
  minimize: {cost: units}
