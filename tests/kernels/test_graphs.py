"""Groups of linked things."""

import numpy as np

from urbanlas.kernels.graphs import linked_groups, roots


def test_groups_are_numbered_by_their_first_members():
    assert linked_groups(6, np.array([5, 4, 4]), np.array([0, 1, 2])).tolist() == [0, 1, 1, 2, 1, 0]


def test_every_member_of_a_long_chain_gets_its_root():
    assert roots(np.array([0, 0, 1, 2, 3, 5, 5])).tolist() == [0, 0, 0, 0, 0, 5, 5]
