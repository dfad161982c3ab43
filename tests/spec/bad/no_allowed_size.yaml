version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
bounds: {min: 12, max: 18, multiple_of: 10}
objective:
  minimize: {cost: units}
