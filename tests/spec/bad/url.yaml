version: 1
strata: {file: "https://example.invalid/strata.csv", id: stratum, size: N}
objective:
  minimize: {cost: units}
