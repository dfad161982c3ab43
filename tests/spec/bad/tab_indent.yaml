version: 1
strata: {file: tables/strata.csv, id: stratum, size: N}
objective:
	minimize: {cost: units}
