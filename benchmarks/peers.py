"""ECOS and Clarabel, called directly on a sparse cone program that is built and scaled before the clock starts.

With x = n/s for s = √(l·u), z stands for 1/x through the cone ‖(2, x − z)‖ ≤ x + z. Each row is divided by its limit,
and a min-max objective by its optimum. The objective is scaled to about 1 a stratum.
"""

import numpy as np
from scipy import sparse

TOLERANCE = 1e-6  # by which a peer's answer may miss a constraint or the optimum, and still count


class Cone:
    def __init__(self, problem, optimum):
        self.problem, self.optimum, strata = problem, optimum, len(problem.l)
        self.scale = s = np.sqrt(problem.l * problem.u)
        on_x, on_z, none = sparse.diags_array(s), sparse.diags_array(1 / s), sparse.csr_array

        def rows(x=None, z=None, t=0.0):
            count = (z if x is None else x).shape[0]
            blocks = [none((count, strata)) if part is None else part for part in (x, z)]
            return sparse.hstack([*blocks, none(np.full((count, 1), t))])

        one = sparse.eye_array(strata)
        blocks = [rows(z=_per(problem.a) @ problem.A @ on_z), rows(x=_per(problem.c) @ problem.C @ on_x)]
        blocks += [rows(x=-one), rows(x=one)]
        ends = [np.sign(problem.a), np.sign(problem.c), -problem.l / s, problem.u / s]
        if problem.sense == "min_cost":
            cost = (problem.D @ on_x).toarray()[0]
            self.c = np.concatenate([cost / cost.mean(), np.zeros(strata + 1)])
            blocks.append(rows(x=none((1, strata)), t=-1.0))
            ends.append([0])
        else:
            weights = problem.weights / optimum
            self.c = np.append(np.zeros(2 * strata), strata)
            blocks.append(rows(z=sparse.diags_array(weights) @ problem.D @ on_z, t=-1.0))
            ends.append(weights * problem.d)
        self.linear = sum(block.shape[0] for block in blocks)
        cones = sparse.vstack([rows(x=-one, z=-one), rows(x=0 * one), rows(x=-one, z=one)], format="csr")
        blocks.append(cones[np.arange(3 * strata).reshape(3, -1).T.ravel()])
        self.G = sparse.csc_matrix(sparse.vstack(blocks))
        self.G.eliminate_zeros()
        self.h = np.concatenate([*ends, np.tile([0.0, 2, 0], strata)])

    def ecos(self):
        import ecos

        cones = {"l": self.linear, "q": [3] * len(self.scale)}
        return ecos.solve(self.c, self.G, self.h, cones, verbose=False, max_iters=300)["x"]

    def clarabel(self):
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        cones = [clarabel.NonnegativeConeT(self.linear)] + [clarabel.SecondOrderConeT(3)] * len(self.scale)
        none = sparse.csc_matrix((len(self.c), len(self.c)))
        return clarabel.DefaultSolver(none, self.c, self.G, self.h, cones, settings).solve().x

    def error(self, answer):
        """The larger of the answer's worst excess and its distance from the optimum."""
        problem = self.problem
        n = np.clip(np.asarray(answer)[: len(self.scale)] * self.scale, problem.l, problem.u)
        values = problem.values(n)
        return max(problem.excess(values).max(initial=0), abs(problem.objective(values) / self.optimum - 1))


def _per(limits):
    return sparse.diags_array(1 / np.abs(limits), shape=(len(limits), len(limits)))
