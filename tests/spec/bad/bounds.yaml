version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
bounds: {min: 50, max: 45, max_fraction: 10%, sampled: 60}
objective:
  minimize: {cost: units}
