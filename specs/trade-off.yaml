# Wheat grows on the plains and cattle graze in the highlands, so the two variables want different samples.
# `allocspec solve` gives the compromise for these weights; `allocspec frontier` shows all the others.
# The data are invented.
version: 1
name: Wheat against cattle

strata: {file: farms.csv, id: [province, size], size: N}

variables:
  wheat: {mean: wheat_mean, sd: wheat_sd}
  cattle: {mean: cattle_mean, sd: cattle_sd}

costs:
  fieldwork: {per_unit: cost}

limits:
  - {cost: fieldwork, max: 50000}

bounds: {min: 10, take_all: census}

objective:
  minimize:                     # each component is a relative variance, RSE²
    - {variable: wheat, weight: 2}
    - {variable: cattle, weight: 1}
  combine: sum
