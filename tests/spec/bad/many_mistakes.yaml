version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
variables:
  revenue: {mean: rev_mean, sd: rev_sd}
domains:
  region: {by: region}
precision:
  - {variable: revenue, cv: 5%}
  - {variable: revenu, domain: regoin, rse: 5%}
  - {variable: revenue, domain: region, level: [nort], rse: 5}
limits:
  - {cost: n, max: 500}
bounds: {min: 2, min: 3}
objective:
  minimise: {cost: units}
