# From a register to a sample: allocspec draw specs/register/firms.yaml --seed 2027 -o sample.csv
# The firms are made up by simulate.py.
version: 1
name: Survey of firms
strata:
  frame: firms.csv
  id: region
  unit: firm
  refine:
    - {merge: [coast, islands], into: coast}
    - {split: staff, values: [9, 49]}
variables:
  turnover: {column: turnover}
  exports: {column: trade, equals: exporter}
costs:
  fieldwork: {per_unit: visit}
precision:
  - {variable: turnover, rse: 4%}
  - {variable: exports, moe: 5%}
objective:
  minimize: {cost: fieldwork}
