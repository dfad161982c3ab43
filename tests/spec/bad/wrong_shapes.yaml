version: 1
strata: tables/strata.csv
fpc: maybe
variables: [revenue]
precision: {variable: revenue, rse: 5%}
limits:
objective:
  minimize: units
  combine: minimax
