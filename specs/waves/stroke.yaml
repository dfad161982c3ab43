# A study in three waves for a regression coefficient, on simulated data: docs/waves.md has the commands.
version: 1
name: Blood pressure and stroke
strata:
  frame: patients.csv
  id: stroke
  unit: id
  refine:
    - {split: sbp_chart, quantiles: [0.2, 0.8]}
variables:
  effect: {column: influence}    # estimated anew after each wave, by influence.py
limits:
  - {cost: units, max: 300}
bounds: {min: 4}
objective:
  minimize: {variable: effect, measure: var}
