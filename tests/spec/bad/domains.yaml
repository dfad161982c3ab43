version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_stdev}
domains:
  all: {by: region}
  first: {strata: [1, 02, NO]}
  shops: {where: {sector: shops}}
  nobody: {where: {region: north, stratum: NO}}
  size: {by: size_class}
precision:
  - {variable: revenue, level: north, rse: 5%}
objective:
  minimize: {cost: units}
