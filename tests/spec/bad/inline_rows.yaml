version: 1
strata:
  id: id
  size: N
  rows:
    - {id: a, N: 100, sd: 1,5}
    - {id: b, N: many, sd: 2}
    - {id: c, sd: [1, 2]}
variables:
  y: {sd: sd}
objective:
  minimize: {cost: units}
