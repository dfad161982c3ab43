version: 2
strata: {file: tables/strata.csv, id: stratum, size: N}
calibration: {margins: region}
objective:
  minimize: {cost: units}
