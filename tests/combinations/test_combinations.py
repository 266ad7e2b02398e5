"""Every pair of features meets in a draw, and each feature meets the quick further properties.

`python -m tests.combinations` runs any number of further draws.
"""

import pytest

from tests.combinations import properties
from tests.combinations.features import Draw, covering
from tests.combinations.properties import FURTHER, each_case_is_the_loop_posed_by_hand

pytestmark = pytest.mark.filterwarnings("ignore::codesign.InputWarning")
FEWER = {"the_commands_agree": 4, "units_change_no_design": 2}  # draws of the slow properties


@pytest.mark.parametrize("draw", covering(2), ids=str)
def test_each_pair_of_features(draw):
    each_case_is_the_loop_posed_by_hand(draw)


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        (
            "1496-three_nodes-islands-algebraic_state-whole_state-washout_and_lead-packets-other_units",
            "each_case_is_the_loop_posed_by_hand",
        ),
        ("1410-two_nodes-formation-whole_state-lags-constant_delays", "each_margin_is_sharp"),
        (
            "1351-two_nodes-unstable_plant-relative_sensors-constant_delays-extra_delays-input_delays-gain_bounds",
            "units_change_no_design",
        ),
    ],
)
def test_a_rare_draw(name, holds):
    """Filters in awkward units, a formation that only no delay holds, and gains at their bounds."""
    seed, *features = name.split("-")
    getattr(properties, holds)(Draw(int(seed), tuple(features)))


@pytest.mark.parametrize(
    ("holds", "draw"),
    [
        pytest.param(holds, draw, id=f"{holds.__name__}-{draw}")
        for place, (holds, most) in enumerate(FURTHER.items(), start=1)
        for draw in covering(1, 10_000 * place, most)[-FEWER.get(holds.__name__, 0) :]
    ],
)
def test_each_feature(holds, draw):
    holds(draw)
