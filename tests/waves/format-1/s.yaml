version: 1
strata:
  frame: frame.csv
  id: group
  unit: id
variables: {y: {column: y}}
objective: {minimize: {variable: y, measure: var}}
