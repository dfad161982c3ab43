version: 1
name: !!python/name:os.getcwd
strata: {file: tables/strata.csv, id: stratum, size: N}
bounds: *usual
solver: {<<: fast}
objective:
  minimize: {cost: units}
