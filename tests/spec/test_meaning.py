"""What the keys mean. Expected values are worked out by hand from the table in conftest.py."""

import numpy as np
import pytest

from allocspec.spec import BOUND_KEYS


def expanded(spec, entries):
    return [
        (entry.scope.name, entry.scope.domain, spec.domains[entry.scope.domain].levels[level])
        for entry in entries
        for level in entry.scope.levels
    ]


def test_identifiers_stay_text(design):
    spec = design(name="2027", domains="{18_24: {strata: [NO, 1.10, 01]}, no: {where: {stratum: NA}}}")
    assert list(spec.strata.ids) == ["01", "1.10", "NO", "NA"]
    assert spec.name == "2027"
    assert spec.domains["18_24"].members.tolist() == [0, 1, 2]
    assert spec.domains["no"].members.tolist() == [3]


def test_inline_rows_keep_ids_and_join_several_columns(design):
    rows = "[{a: 01, b: NO, N: 1e2}, {a: 1.10, b: true, N: 8}]"
    spec = design(strata=f"{{rows: {rows}, id: [a, b], size: N}}", variables=None, domains=None)
    assert list(spec.strata.ids) == ["01/NO", "1.10/true"]
    assert spec.strata.size.tolist() == [100, 8]


def test_a_proportion_has_the_variance_of_its_zeros_and_ones(design):
    share = design().variables["share"]
    assert share.total == pytest.approx([20, 25, 0.7, 1])
    assert share.variance[0] == pytest.approx(np.var([1] * 20 + [0] * 80, ddof=1))
    assert share.variance[1] == pytest.approx(np.var([1] * 25 + [0] * 25, ddof=1))
    assert share.variance[3] == 0


def test_means_become_totals_and_a_single_unit_needs_no_spread(design):
    variables = design(
        variables="{y: {mean: mean, sd: sd}, z: {total: mean, variance: 3, deff: 2}, s: {sd: 1}}"
    ).variables
    assert variables["y"].total.tolist() == [1000, -100, 84, 50]
    assert variables["y"].variance.tolist() == [16, 81, 25, 0]
    assert variables["z"].total.tolist() == [10, -2, 12, 50]
    assert (variables["z"].variance.tolist(), variables["z"].deff.tolist()) == ([3] * 4, [2] * 4)
    assert variables["s"].total is None


def test_an_empty_stratum_is_left_out_with_its_cells_and_its_level(design):
    spec = design(table="stratum,region,sector,N,mean,sd,p\na,east,x,0,,,\nb,west,x,9,1,2,0\nc,west,x,5,1,3,0\n")
    assert (list(spec.strata.ids), spec.strata.rows.tolist()) == (["b", "c"], [1, 2])
    assert spec.variables["y"].variance.tolist() == [4, 9]
    assert list(spec.domains["region"].levels) == ["west"]
    assert [warning.code for warning in spec.warnings] == ["empty-stratum"]


def test_lists_expand_by_variable_then_domain_then_level_in_table_order(design):
    spec = design(precision="[{variable: [share, y], domain: [sector, region], level: [north, south, shop], rse: 5%}]")
    places = [("sector", "shop"), ("region", "south"), ("region", "north")]
    assert expanded(spec, spec.targets) == [(name, *place) for name in ("share", "y") for place in places]


def test_domains_pick_and_divide(design):
    domains = design(
        domains="{cell: {by: [region, sector]}, shops: {where: {sector: shop, region: [north, south]}, by: region}}"
    ).domains
    assert list(domains) == ["all", "cell", "shops"]
    assert [domains["cell"].levels[code] for code in domains["cell"].codes] == list(domains["cell"].levels)
    assert list(domains["cell"].levels) == ["south/farm", "north/shop", "south/shop", "north/farm"]
    assert domains["shops"].members.tolist() == [1, 2]
    assert [domains["shops"].levels[code] for code in domains["shops"].codes] == ["north", "south"]


@pytest.mark.parametrize(
    ("keys", "meaning"),
    [
        ("rse: 0.7%", ("rse", 0.007, "total", 0.95, None)),
        ("rse: 1e-5, total: 900", ("rse", 0.00001, "total", 0.95, 900)),
        ("var: 4", ("var", 4, "total", 0.95, None)),
        ("var: 4, of: mean", ("var", 4, "mean", 0.95, None)),
        ("se: 4", ("se", 4, "mean", 0.95, None)),
        ("moe: 4, of: total, confidence: 90%", ("moe", 4, "total", 0.9, None)),
    ],
)
def test_targets(design, keys, meaning):
    spec = design(precision=f"[{{variable: y, {keys}}}]")
    (target,) = spec.targets
    assert (target.measure, target.value, target.of, target.confidence, target.total) == meaning
    assert not spec.warnings


def test_a_targets_file_gives_the_entries_that_it_spells_out(design, tmp_path):
    (tmp_path / "targets.csv").write_text("variable;domain;level;rse;moe\ny;region;north;5%;\nshare;;;;0,02\n")
    spec = design(precision="[{file: targets.csv}]")
    assert expanded(spec, spec.targets) == [("y", "region", "north"), ("share", "all", None)]
    assert [(target.measure, target.value) for target in spec.targets] == [("rse", 0.05), ("moe", 0.02)]
    assert [str(target.scope.place) for target in spec.targets] == ["targets.csv:2", "targets.csv:3"]
    assert list(spec.inputs) == ["strata.csv", "targets.csv"]


def test_costs_and_limits(design):
    spec = design(
        costs="{field: {per_unit: drawn, fixed: 2, overhead: 500}}",
        limits="[{cost: field, max: 1_000}, {cost: units, equals: 60}, {cost: units, domain: region, min: 5}]",
    )
    field = spec.costs["field"]
    assert (field.per_unit.tolist(), field.fixed.tolist(), field.overhead) == ([0, 3, 6, 0], [2] * 4, 500)
    assert [(limit.min, limit.max) for limit in spec.limits] == [(None, 1000), (60, 60), (5, None)]


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        (None, [2, 2, 2, 1], [100, 50, 7, 1]),
        ("{min: 8.2, max: 20.9}", [9, 9, 7, 1], [20, 20, 7, 1]),
        ("{min_fraction: 7%}", [7, 4, 2, 1], [100, 50, 7, 1]),  # 0.07 * 100 is 7.000000000000001
        ("{min: 1, max_fraction: 29%}", [1, 1, 1, 1], [29, 14, 2, 1]),  # 0.29 * 100 is 28.999999999999996
        ("{min: 4, max_weight: 15, min_fraction: 1%}", [7, 4, 4, 1], [100, 50, 7, 1]),
        ("{max: 5, take_all: census}", [2, 50, 2, 1], [5, 50, 5, 1]),
        ("{min: 9, max: 3, take_all: true}", [100, 50, 7, 1], [100, 50, 7, 1]),
        ("{max: 4, sampled: drawn}", [2, 3, 6, 1], [4, 4, 6, 1]),
    ],
)
def test_bounds(design, bounds, lower, upper):
    spec = design(bounds=bounds)
    assert (spec.bounds.lower.tolist(), spec.bounds.upper.tolist()) == (lower, upper)


def test_each_bound_knows_the_key_that_sets_it(design):
    bounds = design(bounds="{max_weight: 10, max: 30, take_all: census, sampled: drawn}").bounds
    assert [BOUND_KEYS[key] for key in bounds.lower_key] == ["max_weight", "take_all", "sampled", "census"]
    assert [BOUND_KEYS[key] for key in bounds.upper_key] == ["max", "take_all", "census", "census"]


def test_max_fraction_gives_way_with_one_warning(design):
    spec = design(bounds="{max_fraction: 3%}")
    assert spec.bounds.upper.tolist() == [3, 2, 2, 1]
    assert [warning.code for warning in spec.warnings] == ["bound-gives-way"]


def test_allowed_sizes_are_sorted(design):
    assert design(bounds="{allowed: [20, 5, 20, 10]}").bounds.allowed.tolist() == [5, 10, 20]


@pytest.mark.parametrize(
    ("keys", "meaning"),
    [
        ("cost: units", ("cost", None, 1)),
        ("variable: y, weight: 3", ("relvar", None, 3)),
        ("variable: y, measure: loss", ("loss", None, 1)),
        ("variable: y, measure: 0.3", ("gradation", 0.3, 1)),
        ("variable: y, measure: 1", ("var", None, 1)),
        ("variable: y, aim: 3%", ("aim", 0.03, 1)),
    ],
)
def test_components(design, keys, meaning):
    objective = design(objective=f"{{minimize: {{{keys}}}}}").objective
    assert [(part.measure, part.parameter, part.weight) for part in objective.components] == [meaning]
    assert objective.combine == "max"


def test_proportional_to_takes_its_power(design):
    shares = design(objective="{proportional_to: N, power: 0.5}").objective.proportional_to
    assert shares == pytest.approx([10, 50**0.5, 7**0.5, 1])


@pytest.mark.parametrize(
    ("keys", "strata", "lower", "upper"),
    [
        ("", [None], [2], [4]),
        (", stratum: region, draw: {min: 1, max: 3}", ["south", "north"], [1, 1], [2, 2]),
    ],
)
def test_first_stage(design, keys, strata, lower, upper):
    stage = design(strata=None, clusters=f"{{file: strata.csv, id: stratum, size: N{keys}}}").first_stage
    assert (list(stage.strata), stage.lower.tolist(), stage.upper.tolist()) == (strata, lower, upper)


def test_a_column_named_like_a_number_needs_quotes(design):
    def sizes(written):
        strata = f"{{file: strata.csv, id: id, size: {written}}}"
        spec = design(table="id,2024\na,5\nb,6\n", strata=strata, variables=None, domains=None)
        return spec.strata.size.tolist(), [warning.code for warning in spec.warnings]

    assert sizes('"2024"') == ([5, 6], [])
    assert sizes("2024") == ([2024, 2024], ["value-or-column"])


@pytest.mark.parametrize(
    "rows",
    [
        "Total,x,30\na,x,10\nb,x,20",
        "a,x,10\nb,x,20\n,,30",
        "a,x,10\na,y,5\na,Total,15\nb,x,20\nb,TOTAL,20\nTotal,Total,35",
    ],
)
def test_totals_are_refused_wherever_they_stand(refusal, rows):
    strata = "{file: strata.csv, id: [r, s], size: N}"
    found = refusal(table=f"r,s,N\n{rows}\n", strata=strata, variables=None, domains=None)
    assert [error.code for error in found] == ["total-row"]


def test_a_stratum_called_total_is_kept_if_it_sums_nothing(design):
    spec = design(table="stratum,N\nShell,10\nTotal,12\nEni,25\n", variables=None, domains=None)
    assert (len(spec.strata.ids), [warning.code for warning in spec.warnings]) == (3, ["total-row"])
