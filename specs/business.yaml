# The cheapest sample of businesses that meets three precision requirements. The data are invented.
version: 1
name: Business survey
strata: {file: business.csv, id: sector, size: N}
variables:
  turnover: {mean: turnover_mean, sd: turnover_sd}
  exporters: {proportion: exporters}
domains:
  sector: {by: sector}
costs:
  fieldwork: {per_unit: cost}
precision:
  - {variable: turnover, rse: 3%}
  - {variable: turnover, domain: sector, rse: 10%}
  - {variable: exporters, moe: 1.5%}
objective:
  minimize: {cost: fieldwork}
