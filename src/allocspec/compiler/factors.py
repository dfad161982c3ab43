"""The two factors that all rows share: who lies in which domain level, and the per-stratum coefficients."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from allocspec.arrays import Floats, Ints, Sparse
from allocspec.spec.model import Domain, Scope, Spec

MOST_SORTED = 100_000  # beyond this, sorting the names would take longer than the solve


class Factors:
    """Built for the domains, variables and costs that are in use."""

    def __init__(self, spec: Spec, domains: Iterable[str], variables: Iterable[str], costs: Iterable[str]) -> None:
        self.spec = spec
        strata = spec.strata
        used = {name: spec.domains[name] for name in ("all", *domains)}
        starts = np.cumsum([0, *(len(domain.levels) for domain in used.values())])
        self._first_group = dict(zip(used, starts.tolist(), strict=False))
        self.groups = _membership(list(used.values()), len(strata.size))
        self.census = strata.size / strata.response_rate if spec.fpc else None

        lines = {("variable", name): self._variance_line(name) for name in dict.fromkeys(variables)}
        if spec.objective.proportional_to is not None:
            lines["rule", ""] = spec.objective.proportional_to**2
        self.variances = len(lines)
        lines |= {("cost", name): spec.costs[name].per_unit for name in costs}
        self.column = {key: position for position, key in enumerate(lines)}
        self.table = np.array(list(lines.values())).reshape(len(lines), len(strata.size))
        # Strata are summed in the order of their names, so that the order of the table changes no digit.
        by_name = spec.derivation is not None or len(strata.size) <= MOST_SORTED
        self.order = np.argsort(np.array(strata.ids, dtype=object)) if by_name else None
        self._summing = self.groups if self.order is None else self.groups[:, self.order].sorted_indices()
        self._sums: dict[tuple[str, str], Floats] = {}

    def group(self, scope: Scope) -> Ints:
        return self._first_group[scope.domain] + scope.levels

    def population(self, scope: Scope) -> Floats:
        return self._sum(("size", ""), self.spec.strata.size, scope)

    def total(self, scope: Scope) -> Floats:
        """|Y| in each level; 0 where the strata's totals cancel to within rounding."""
        totals = self.spec.variables[scope.name].total
        assert totals is not None
        net = np.abs(self._sum(("total", scope.name), totals, scope))
        if ("gross", scope.name) not in self._sums:
            self._sum(("gross", scope.name), np.abs(totals), scope)
        return np.where(net > 1e-14 * self._sums["gross", scope.name][self.group(scope)], net, 0)

    def spread(self, scope: Scope) -> Floats:
        """The sum of a variable's coefficients in each level: 0 only where no allocation has any variance."""
        within = self._sum(("variance", scope.name), self.table[self.column["variable", scope.name]], scope)
        return within if self.spec.first_stage is None else within + self.between_variance(scope).sum(axis=1)

    def fixed_cost(self, scope: Scope) -> Floats:
        cost = self.spec.costs[scope.name]
        return self._sum(("fixed", scope.name), cost.fixed, scope) + (cost.overhead if scope.domain == "all" else 0)

    def between_variance(self, scope: Scope, totals: Floats | None = None) -> Sparse:
        """M²·S²_I for each level and stratum of clusters. A cluster outside the level counts with a total of 0."""
        stage = self.spec.first_stage
        totals = self.spec.variables[scope.name].total if totals is None else totals
        assert stage is not None and totals is not None
        count = np.bincount(stage.codes)
        level, cluster = self.groups[self.group(scope)].nonzero()
        pairs, pair = np.unique(level.astype(np.int64) * len(count) + stage.codes[cluster], return_inverse=True)
        M, inside = count[pairs % len(count)], np.bincount(pair)
        mean = np.bincount(pair, totals[cluster]) / M
        squares = np.bincount(pair, (totals[cluster] - mean[pair]) ** 2) + (M - inside) * mean**2
        data = M**2 * squares / np.maximum(M - 1, 1)
        return sparse.csr_array((data, np.divmod(pairs, len(count))), (len(scope.levels), len(count)))

    def between_cost(self, scope: Scope) -> Sparse:
        """The expected cost in each level of drawing one more cluster from each stratum of clusters."""
        stage = self.spec.first_stage
        assert stage is not None
        shares = self.spec.costs[scope.name].per_cluster / np.bincount(stage.codes)[stage.codes]
        return self.groups[self.group(scope)] @ sparse.csr_array((shares, (np.arange(len(shares)), stage.codes)))

    def _variance_line(self, name: str) -> Floats:
        variable, strata = self.spec.variables[name], self.spec.strata
        return variable.deff * strata.size**2 * variable.variance / strata.response_rate

    def _sum(self, key: tuple[str, str], values: Floats, scope: Scope) -> Floats:
        if key not in self._sums:
            self._sums[key] = self._summing @ (values if self.order is None else values[self.order])
        return self._sums[key][self.group(scope)]


def _membership(domains: list[Domain], strata: int) -> Sparse:
    """One row of ones for each level of each domain."""
    members, counts = [], []
    for domain in domains:
        codes = domain.codes.astype(np.min_scalar_type(len(domain.levels)))  # narrow codes sort in linear time
        members.append(domain.members[np.argsort(codes, kind="stable")])
        counts.append(np.bincount(domain.codes, minlength=len(domain.levels)))
    starts = np.cumsum(np.concatenate([[0], *counts]))
    index = np.int32 if starts[-1] < 2**31 else np.int64
    indices = np.concatenate(members, dtype=index, casting="unsafe")
    return sparse.csr_array((np.ones(len(indices)), indices, starts.astype(index)), (len(starts) - 1, strata))
