# The sample that best estimates a regression coefficient: allocate on its influence function.
# The data are simulated by waves/simulate.py, which fits stroke to the blood pressure in each patient's chart.
version: 1
name: Effect of blood pressure on stroke
strata:
  frame: waves/patients.csv
  id: stroke
  unit: id
  refine:
    - {split: sbp_chart, quantiles: [0.2, 0.8]}
variables:
  effect: {column: naive_influence}
limits:
  - {cost: units, max: 300}
objective:
  minimize: {variable: effect, measure: var}   # its mean is 0, so a relative error has no meaning
