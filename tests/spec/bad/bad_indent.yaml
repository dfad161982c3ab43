version: 1
strata:
  file: tables/strata.csv
   id: stratum
objective:
  minimize: {cost: units}
