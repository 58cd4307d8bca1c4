"""A new scheme, payoff or study is one file."""

import json
import math
import sys

import numpy as np
import pytest
from scipy import stats

import mlmc_cli
from mlmc_cli.spec.schema import ENTRIES
from tests.support import DATA, process
from validation.problems.base import custom, pays, scalar
from validation.problems.papers import ASSET, call
from validation.problems.together.parts import at_rate, quad, when


@pytest.fixture(autouse=True)
def own_registries(monkeypatch):
    for kind in ENTRIES.values():
        monkeypatch.setattr(kind.registry, "entries", dict(kind.registry.entries))


def plugin(name, folder):
    (folder / name).write_bytes((DATA / "plugins" / name).read_bytes())
    return [folder / name]


def test_a_scheme_with_noise_of_its_own(tmp_path, backend):
    spec = {
        "sde": {"model": "ornstein_uhlenbeck", "x0": 0.3, "kappa": 1, "theta": 0, "sigma": 1},
        "horizon": 0.7,
        "payoff": {"type": "european", "value": "x^2"},
        "scheme": "with_area",
    }
    experiment = mlmc_cli.load(spec, plugins=plugin("own_noise.py", tmp_path), backend=backend)
    right = 0.09 * math.exp(-1.4) - math.expm1(-1.4) / 2
    assert abs(experiment.estimate(2e-3).table.value[0] - right) < 6e-3
    assert experiment.convergence(5, 1e4).tables["rates"].beta[0] > 3.5  # Euler's is 2


@pytest.mark.parametrize("method", [{}, {"scheme": "euler", "estimator": "branching"}])
def test_a_payoff_with_two_outputs(tmp_path, method):
    payoff = {"type": "call_and_put", "strike": 100, "discount_rate": 0.05}
    spec = {"sde": ASSET, "payoff": payoff, **method}
    table = mlmc_cli.load(spec, plugins=plugin("two_outputs.py", tmp_path)).estimate(0.03).table
    assert list(table.output) == ["call", "put"]
    assert np.abs(table.value - [call(), call() - 100 + 100 * math.exp(-0.05)]).max() < 0.09


T = 0.7
WALK = scalar(0.3, 0, 0.8)
PULLED = scalar(0.3, "-y", 0.8)
SHOCKED = WALK | {"jumps": [at_rate(1.5, y="y + normal(0, 0.5)")]}
ENERGY = pays("energy", of="y")
PULLED_ENERGY = 0.32 * T + (0.09 - 0.32) * -math.expm1(-2 * T) / 2
ABSORBED = custom(
    {"y": 0.3, "inside": 1}, {}, {"y": 0.8}, jumps=[when("y <= 0 and inside > 0", inside=0)]
)


def absorbed_energy():
    def at(t):
        law = stats.norm(0.3, 0.8 * math.sqrt(t))
        return quad(lambda y: y * y * (law.pdf(y) - law.pdf(-y)), 0, 9)

    return quad(at, 1e-9, T)


# ∫(a + σW)² dt has the variance 4a²σ²T³/3 + σ⁴T⁴/3.
ENERGY_SD = math.sqrt(4 * 0.09 * 0.64 * T**3 / 3 + 0.64**2 * T**4 / 3)
WITH_FEATURES = {
    "alone": ({"sde": PULLED, "payoff": ENERGY}, lambda: PULLED_ENERGY),
    "jumps": ({"sde": SHOCKED, "payoff": ENERGY}, lambda: 0.09 * T + (0.64 + 0.375) * T**2 / 2),
    "a watched exit": ({"sde": ABSORBED, "payoff": pays("energy", of="y*inside")}, absorbed_energy),
    "statistics": ({"sde": WALK, "payoff": ENERGY, "statistics": ["sd"]}, lambda: ENERGY_SD),
    "derivative": (
        {"sde": PULLED, "payoff": ENERGY, "derivative": "sde.state.y"},
        lambda: 0.3 * -math.expm1(-2 * T),
    ),
}


def with_both(spec, folder):
    plugins = plugin("own_noise.py", folder) + plugin("energy.py", folder)
    return mlmc_cli.load({"horizon": T} | spec, plugins=plugins)


def assert_right(experiment, right, eps=4e-3):
    row = experiment.estimate(eps).table.iloc[0]
    assert row.converged
    assert abs(row.value - right) < 3.5 * eps
    return row


@pytest.mark.parametrize("estimator", ["plain", "branching"])
@pytest.mark.parametrize("feature", WITH_FEATURES)
def test_a_new_scheme_and_a_new_payoff_work_with_every_feature(tmp_path, estimator, feature):
    spec, right = WITH_FEATURES[feature]
    row = assert_right(
        with_both(spec | {"scheme": "with_area", "estimator": estimator}, tmp_path), right()
    )
    assert row.scheme == "with_area"
    assert row.estimator == estimator or feature not in ("alone", "derivative")


@pytest.mark.parametrize("feature", ["alone", "jumps"])
@pytest.mark.parametrize("estimator", ["plain", "branching"])
def test_noise_that_is_not_normal_keeps_its_law(tmp_path, estimator, feature):
    spec, right = WITH_FEATURES[feature]
    experiment = with_both(spec | {"scheme": "coin_tosses", "estimator": estimator}, tmp_path)
    assert_right(experiment, right(), eps=8e-3)
    assert experiment.convergence(2, 1e5).table.consistency.max() < 1


EXIT = {"sde": WALK, "horizon": "inf", "payoff": pays("exit_time", domain="0 < y < 1")}
DIGITAL = {"sde": WALK, "payoff": pays("digital", set="y > 0.5")}
CHANCE = stats.norm(0.3, 0.8 * math.sqrt(T)).sf(0.5)
UNDER_OTHERS = {
    "plain": (EXIT | {"estimator": {"type": "plain", "boundary_shift": True}}, 0.21 / 0.64),
    "splitting": (EXIT | {"estimator": "splitting"}, 0.21 / 0.64),
    "survival": (EXIT | {"estimator": "survival"}, 0.21 / 0.64),
    "conditional": (DIGITAL | {"estimator": "conditional"}, CHANCE),
    "bridge": ({"sde": PULLED, "payoff": ENERGY, "estimator": "bridge"}, PULLED_ENERGY),
}


@pytest.mark.parametrize("name", UNDER_OTHERS)
def test_a_scheme_with_further_noise_serves_every_estimator(tmp_path, name):
    spec, right = UNDER_OTHERS[name]
    experiment = with_both(spec | {"scheme": "with_area"}, tmp_path)
    assert_right(experiment, right)
    assert experiment.convergence(2, 1e5).table.consistency.max() < 1


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        *(
            (UNDER_OTHERS[name][0], "needs a Brownian path")
            for name in ("survival", "conditional", "bridge")
        ),
        (DIGITAL | {"estimator": {"type": "branching", "align": "exact"}}, "a step has no parts"),
        (DIGITAL | {"sde": WALK | {"jumps": [when("y >= 1", y=0)]}}, "a step has no parts"),
        *(
            ({"sde": WALK, "payoff": ENERGY, "estimator": name}, "is only for")
            for name in ("conditional", "splitting", "survival", "events", "leaps")
        ),
    ],
)
def test_what_they_cannot_serve_is_refused_with_the_reason(tmp_path, spec, reason):
    with pytest.raises(mlmc_cli.SpecError, match=reason):
        with_both(spec | {"scheme": "coin_tosses"}, tmp_path)


def test_a_new_study_is_one_file_and_one_listing(tmp_path):
    (tmp_path / "steps.py").write_bytes((DATA / "steps_study.py").read_bytes())
    (tmp_path / "spec.yaml").write_text(
        json.dumps(DIGITAL | {"horizon": T, "levels": {"h0": 0.35}, "steps": {"levels": 3}})
    )
    script = (
        "import mlmc_cli.studies, mlmc_cli.catalogue as c; mlmc_cli.studies.__path__.append('.')\n"
        "c.STUDIES['steps'] = c.Listing('The steps.', 'steps', 'steps', {'steps': c.Table()}, ['steps.levels'])\n"
        "from mlmc_cli.cli import main; main()"
    )
    done = process(
        "steps", "spec.yaml", "--levels", 2, cwd=tmp_path, command=[sys.executable, "-c", script]
    )
    assert done.status == 0, done.err
    assert "0.175" in done.out
    written = (tmp_path / "results" / "spec" / "steps.csv").read_text()
    assert written == "label,level,h\ndefault,0,0.35\ndefault,1,0.175\n"


def test_a_plugin_whose_levels_do_not_telescope_is_not_converged(tmp_path):
    result = with_both(
        DIGITAL | {"sde": PULLED, "scheme": "careless", "estimator": "plain"}, tmp_path
    ).estimate(5e-3)
    assert not result.converged
    assert "do not telescope" in result.warnings[0]
