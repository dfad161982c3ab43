version: 1
name: “Labour survey”
strata: {file: ‘tables/strata.csv’, id: stratum, size: N}
objective:
  minimize: {cost: units}
