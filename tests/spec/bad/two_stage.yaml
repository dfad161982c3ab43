version: 1
clusters:
  file: tables/strata.csv
  id: stratum
  size: N
  stratum: region
  draw: {min: cost, max: 1}
objective: {proportional_to: N}
