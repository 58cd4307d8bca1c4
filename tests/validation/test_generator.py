import json

import pytest

from validation.generator import plan
from validation.generator.features import build, is_possible


@pytest.mark.parametrize("seed", [0, 1])
def test_every_possible_pair_occurs_in_a_draw_of_500(seed):
    drawn = [plan.features_of(seed, number) for number in range(500)]
    assert all(map(is_possible, drawn))
    assert plan.missing_pairs(drawn) == set()
    assert plan.missing_pairs(drawn[:100])


def test_every_problem_of_a_draw_can_be_written_and_its_seed_decides_it():
    for number in range(500):
        features = plan.features_of(0, number)
        first, second = (json.dumps(build(features, str(number)).spec) for _ in range(2))
        assert first == second
