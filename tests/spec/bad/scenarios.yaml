version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev}
objective:
  minimize: {cost: units}
scenarios:
  lean:
    precison: [{variable: revenue, rse: 10%}]
  rich:
    version: 1
    bounds: {minimum: 5}
