# A household survey with nonresponse, design effects and margins of error. The data are invented.
# n is the number of households to approach: it already allows for those who will not answer.
version: 1
name: Living conditions survey

strata:
  file: households.csv
  id: [region, area]            # strata are named north/urban, north/rural, ...
  size: households
  response_rate: response

variables:
  unemployed: {proportion: unemployed, deff: deff}
  poor: {proportion: poor, deff: deff}
  income: {mean: income_mean, sd: income_sd, deff: 1.5}   # a number serves in place of a column

domains:
  region: {by: region}
  countryside: {where: {area: rural}}                     # domains may overlap

costs:
  fieldwork: {per_unit: cost, overhead: 60000}

precision:
  - {variable: [unemployed, poor], moe: 1%}               # ± 1 percentage point, at 95% confidence
  - {variable: poor, domain: region, level: [north, centre, south], moe: 2.5%}
  - {variable: poor, domain: region, level: islands, moe: 4%, confidence: 90%}
  - {variable: income, domain: countryside, rse: 1.25%}

bounds:
  min: 100
  max_weight: 250               # no household approached stands for more than 250

objective:
  minimize: {cost: fieldwork}
