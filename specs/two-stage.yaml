# Schools are drawn first, then pupils within them: how many of each? The data are simulated.
# The result gives the number of schools for each district, and for every school the pupils to test if it is drawn.
version: 1
name: Reading assessment

clusters:
  file: schools.csv
  id: school
  size: pupils
  stratum: district             # schools are drawn separately in each district
  draw: {min: 3}

variables:
  score: {mean: score_mean, sd: score_sd}

costs:
  fieldwork: {per_cluster: 400, per_unit: 12}   # a visit, and a marked test

limits:
  - {cost: fieldwork, max: 8000}                # on the expected cost

bounds: {min: 5}                # pupils in a drawn school

objective:
  minimize: {variable: score}
