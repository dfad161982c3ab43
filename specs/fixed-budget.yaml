# The budget is fixed, and the precision is a wish. The data are invented.
# Each component is (RSE / aim)², and the worst is minimised: a value of 1.21 says that no aim is missed by more
# than a tenth, and a value below 1 that all are met.
version: 1
name: Farm survey on a fixed budget

strata: {file: farms.csv, id: [province, size], size: N}

variables:
  wheat: {mean: wheat_mean, sd: wheat_sd}
  cattle: {mean: cattle_mean, sd: cattle_sd}

domains:
  province: {by: province}

costs:
  fieldwork: {per_unit: cost}

limits:
  - {cost: fieldwork, max: 80000}

bounds:
  min: 20
  take_all: census              # the largest farms are all surveyed

objective:
  minimize:
    - {variable: [wheat, cattle], aim: 2%}
    - {variable: [wheat, cattle], domain: province, aim: 4%}
