version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
bounds: {min:2}
objective:
  minimize: {cost: units}
