version: 1
strata: {file: tables/bad_cells.csv, id: stratum, size: N, response_rate: rate}
variables:
  y: {mean: mean, sd: sd}
  share: {proportion: p}
bounds: {take_all: census}
objective:
  minimize: {cost: units}
