version: 1
name: Stored design
strata: {file: strata.csv, id: [region, class], size: N, response_rate: response}
variables:
  income: {mean: income_mean, sd: income_sd, deff: 1.2}
  hours: {total: hours_total, variance: hours_variance}
  renting: {proportion: renting}
domains:
  region: {by: region}
  large: {where: {class: "02"}}
  pair: {strata: [NO/01, SE/01]}
costs:
  money: {per_unit: cost, fixed: 100, overhead: 2000}
precision:
  - {variable: income, domain: region, rse: 6%}
  - {variable: renting, moe: 0.05, confidence: 90%}
  - {variable: hours, domain: large, se: 1.5}
  - {variable: hours, var: 1.0e+8}
limits:
  - {cost: units, domain: pair, min: 150, max: 900}
bounds: {min: 5, max_weight: 60, max_fraction: 80%, take_all: census, sampled: earlier}
objective:
  minimize: {cost: money}
scenarios:
  lean:
    precision: [{variable: income, domain: region, rse: 9%}]
    limits: [{cost: money, max: 30000}]
    objective: {minimize: {variable: [income, hours], measure: 0.3}, combine: norm, p: 2}
  impossible:
    limits: [{cost: money, max: 12000}]
