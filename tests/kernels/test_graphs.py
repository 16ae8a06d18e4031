"""Groups of linked things."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from urbanlas.kernels.graphs import linked_groups, pairs_within, roots


def test_groups_are_numbered_by_their_first_members():
    assert linked_groups(6, np.array([5, 4, 4]), np.array([0, 1, 2])).tolist() == [0, 1, 1, 2, 1, 0]


def test_every_member_of_a_long_chain_gets_its_root():
    assert roots(np.array([0, 0, 1, 2, 3, 5, 5])).tolist() == [0, 0, 0, 0, 0, 5, 5]


PLACES = st.lists(st.tuples(*[st.integers(-6, 6)] * 3), max_size=30).map(
    lambda rows: np.reshape(rows, (-1, 3))
)


@given(PLACES, PLACES, st.integers(0, 5))
def test_the_near_pairs_are_those_that_scipy_measures(ones, others, distance):
    expected = np.argwhere(cdist(ones, others) <= distance)
    assert sorted(pairs_within(ones, others, distance).T.tolist()) == expected.tolist()
