import pytest

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.spec.schema import Spec
from mlmc_cli.transforms.derivatives import sharing
from validation.problems import PROBLEMS

FORCED = {
    "parameters": {"a": 0.8, "b": 0, "idle": 2},
    "sde": {
        "model": "custom",
        "state": {"u": 0.3},
        "drift": {"u": "-a*u + sin(2*t) + b*u^2"},
        "diffusion": {"u": "0.2 + 0.1*cos(u + t)"},
    },
    "horizon": 0.7,
    "payoff": {"type": "path", "value": "integral(u*t) + highest(u)", "discount_rate": "a"},
}
CASES = {
    "heston": (PROBLEMS["heston delta"].spec, "sde.s0 sde.v0 sde.kappa sde.xi sde.rho horizon"),
    "tree": (
        PROBLEMS["digital delta"].spec | {"scheme": "milstein"},
        "sde.x0 sde.sigma sde.mu horizon",
    ),
    "barrier": (
        PROBLEMS["barrier delta"].spec | {"scheme": "milstein"},
        "sde.sigma payoff.barrier payoff.strike horizon",
    ),
    "forced": (FORCED, "parameters.a parameters.b parameters.idle sde.state.u horizon"),
}


def assert_same_as_alone(spec, keys, backend):
    spec = Spec.model_validate(spec)
    alone = [Case.of(spec.by([key])).fastest for key in keys]
    assert all(case.method.can_share for case in alone)
    backend = load_backend(backend, lambda _: None)
    for level in 0, 2:
        joint, *own = (
            case.sample(Chunk("", level, 0, 256), backend)
            for case in (alone[0].shared_by(keys), *alone)
        )
        for output, expected in enumerate(own):
            found = joint.output(output)
            assert found.cost.work == expected.cost.work / 2
            for name, moments in expected.moments.items():
                noise = 1e-3 * expected.moments["fine"].variance[0] ** 0.5 + 1e-9
                assert found.moments[name].mean == pytest.approx(moments.mean, abs=noise)


@pytest.mark.parametrize(
    ("name", "backend"), [("heston", "numba"), *((name, "numpy") for name in CASES)]
)
def test_shared_paths_give_each_derivative_its_own_samples(name, backend):
    spec, keys = CASES[name]
    assert_same_as_alone(spec, keys.split(), backend)


def test_plans_of_different_shapes_run_side_by_side(monkeypatch):
    monkeypatch.setattr(sharing, "shape_of", id)
    assert_same_as_alone(FORCED, ["parameters.a", "horizon"], "numpy")
