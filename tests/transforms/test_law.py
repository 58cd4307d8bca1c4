import numpy as np
import pytest

from mlmc_cli.transforms.statistics.law import Law
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.trials import first_trial

RANDOM = np.random.default_rng(0)
NORMALS = RANDOM.standard_normal(4096)


def first(outcomes, p, eps):
    return first_trial(Trial("quantile", p, [0]), Law(outcomes), eps, 0.0)


def test_a_quantile_is_the_least_outcome_that_reaches_the_level():
    law = Law(np.array([3.0, 1.0, 2.0, 4.0]))
    assert [law.quantile(p) for p in (0.1, 0.25, 0.26, 0.5, 0.99)] == [1, 1, 2, 2, 4]


@pytest.mark.parametrize("p", [0.01, 0.2, 0.5, 0.97])
def test_continuous_laws_show_no_atoms(p):
    generator = np.random.default_rng(1)
    for _ in range(50):
        normals = generator.standard_normal(4096)
        for outcomes in normals, np.exp(normals), np.abs(normals):
            trial = first(outcomes, p, 1e-4)
            assert (trial.edge, trial.grain) == ("", 0)


@pytest.mark.parametrize("blur", [0, 1e-3])
def test_a_lattice_that_is_wider_than_the_tolerance_is_bracketed(blur):
    trial = first(np.round(11 * NORMALS) + blur * RANDOM.standard_normal(4096), 0.5, 0.03)
    assert trial.edge
    assert abs(trial.centre - round(trial.centre)) <= 5 * blur


def test_a_lattice_that_is_finer_than_the_tolerance_is_smoothed_over():
    trial = first(np.round(200 * NORMALS), 0.5, 3.0)
    assert not trial.edge
    assert 1 <= trial.grain < 2


def test_a_window_keeps_clear_of_an_atom_beside_it():
    trial = first(np.maximum(NORMALS, 0), 0.57, 0.003)
    assert not trial.edge
    assert trial.centre - 2 * trial.width > 0


def test_the_chance_of_a_tie_is_that_of_an_atom():
    law = Law(np.repeat(np.arange(10.0), 100))
    assert law.chance_of_a_tie(4, 1.5) == 0.099
    assert Law(np.arange(1000.0)).chance_of_a_tie(400, 50) == 0
