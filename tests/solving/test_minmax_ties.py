"""Whole numbers can reach the same worst value in different components; the next worst decides between them."""

import pytest
from oracle import Design
from solving.designs import solve_whole
from solving.test_whole_numbers import random_design


@pytest.mark.parametrize("seed", [1015, 2310])
def test_a_tie_for_the_worst_goes_to_the_better_next_worst(seed):
    spec = random_design(seed)
    truth = Design(spec)
    assert truth.worst_first(solve_whole(spec).n) == pytest.approx(truth.lexicographic_optimum(), rel=1e-7)
