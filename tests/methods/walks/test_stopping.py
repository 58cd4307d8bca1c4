import pytest

import mlmc_cli
from mlmc_cli.errors import LimitError
from tests.support import assert_estimates, estimate, levels
from validation.problems.base import pays, scalar
from validation.problems.exits import hit_by, plane


@pytest.mark.parametrize(
    ("sde", "domain", "boundary"),
    [
        (scalar(0.3, 0, 1), "-1 < y < 1", "abs(y) >= 1"),
        (scalar(0.3, 0, 1), "0 <= y <= 1", "y < 0 or y > 1"),
        (scalar(0.3, 0, 1), "abs(y) < 1 + 0.1*sin(t)", "abs(y) - 0.1*sin(t)"),
        (plane(0.1, 0.4), "norm(x) <= 1", "(norm(x) > 1)*(x1^2 + x2^2)"),
        (plane(0.8, 0.8), "max(abs(x)) < 1", "max(abs(x))*(max(abs(x)) >= 1)"),
    ],
)
def test_the_boundary_sees_the_edge_from_outside(sde, domain, boundary, backend):
    spec = {
        "sde": sde,
        "horizon": "inf",
        "payoff": pays("feynman_kac", domain=domain, boundary=boundary),
    }
    found = levels(spec, 1, 2000, backend)["convergence"]
    assert found.fine_mean.tolist() == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize("horizon", [0.3, 0.7, 0.9, 1.1, 2.3])
def test_the_last_time_is_the_horizon(horizon):
    payoff = pays("feynman_kac", domain="y < 99", boundary=f"(t >= {horizon})*(t <= {horizon})")
    found = levels({"sde": scalar(0, 0, 1), "horizon": horizon, "payoff": payoff}, 2, 10)[
        "convergence"
    ]
    assert found.fine_mean.tolist() == [1, 1, 1]


def test_capped_is_the_share_that_reaches_the_horizon():
    found = estimate(
        {"sde": scalar(0.2, 0, 1), "horizon": 0.7, "payoff": pays("exit_time", domain="y < 1")},
        1e-3,
    )
    assert found.capped == pytest.approx(1 - hit_by(0.7, 0.8, 0), abs=0.01)


@pytest.mark.parametrize("horizon", ["inf", 1e9])
@pytest.mark.slow
def test_paths_that_never_come_out_end_the_run(horizon):
    spec = {
        "sde": scalar(0, -1, 1),
        "horizon": horizon,
        "payoff": pays("exit_time", domain="y < 1"),
        "levels": {"h0": 0.1},
    }
    with pytest.raises(LimitError, match="never come out"):
        mlmc_cli.load(spec).estimate(0.1)


@pytest.mark.parametrize("jumps", [[], [{"rate": 1, "update": {"x": "x"}}]])
@pytest.mark.parametrize(("switch", "noise"), [("t", 0), ("y", 0), ("y", 1)])
def test_a_path_that_the_edge_jumps_past_is_paid_where_it_stands(switch, noise, jumps):
    sde = {
        "model": "custom",
        "state": {"x": 0.2, "y": 0},
        "drift": {"y": 1},
        "diffusion": {"x": 1, "y": noise},
        "jumps": jumps,
    }
    payoff = {"type": "feynman_kac", "domain": f"x > -0.8 + 0.8*({switch} > 0.43)", "boundary": "x"}
    # A stopped martingale keeps its mean. Paying on the edge would give about 0.27.
    assert_estimates({"sde": sde, "horizon": 0.7, "payoff": payoff}, 0.2, 8e-3)
