"""Work that alike units share gives what each would get alone."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from cr_estimators import Steps
from cr_estimators.copulas import Clayton
from cr_estimators.data.time_varying.histories import column_of, distinct_cells
from cr_estimators.families.builtin import Weibull
from cr_estimators.model.lives import Lives
from cr_estimators.model.structure import Margin, Model
from cr_estimators.numerics.tables import teams_of_alike


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=1, max_size=40), st.integers(1, 9))
def test_every_item_has_a_place_in_a_team_of_its_like(items, largest):
    items = np.array(items)
    teams, places = teams_of_alike([*items.T, np.zeros(1)], len(items), largest)
    assert (teams.ravel()[places] == np.arange(len(items))).all()
    assert (items[teams] == items[teams[:, :1]]).all()
    assert teams.shape[1] <= largest


def test_shared_cause_specific_hazards_match_each_units_own_integral():
    rng, copula = np.random.default_rng(0), Clayton(theta=2.0)
    scales, times = rng.choice([1.0, 2.0, 3.0], (14, 1), p=[0.6, 0.3, 0.1]), rng.uniform(0.1, 2, (14, 2))
    times[::2, 1] = 0.0
    shared = [np.full((1, 1), v) for v in (np.log(1.5), 0.5, np.log(2.5), copula.strength_from_tau(0.5))]
    lives = Lives(Model((Margin(Weibull()),) * 2, copula), [np.log(scales), *shared], 14)

    def first_hazard(t, scale):
        own, other = (t / scale) ** 1.5, (t / np.exp(0.5)) ** 2.5
        return 1.5 * own / t * np.exp(2 * own) / (np.exp(2 * own) + np.exp(2 * other) - 1)

    expected = [[quad(first_hazard, 0, t, (s,))[0] for t in row] for s, row in zip(scales[:, 0], times)]
    np.testing.assert_allclose(lives.cause_specific_hazards(times)[0], expected, rtol=1e-6)


def test_distinct_cells_are_in_the_order_of_the_cells_themselves():
    column = column_of([Steps([2], [1, 3]), 5.0, Steps([1], [4, 2]), Steps([2], [1, 3]), 2.0, 5.0])
    codes, cells = distinct_cells(column)
    assert list(cells) == sorted(set(column))
    assert list(cells[codes]) == list(column)
