import numpy as np
import pandas as pd
import pytest

import mlmc_cli
from tests.support import DATA, assert_agree, assert_estimates, levels
from validation.problems.papers import GBM, KNOWN, lognormal_cdf, problem

SPECS = {
    "gbm_d1": KNOWN["gbm digital"].spec,
    "clark_cameron_min": KNOWN["clark-cameron min"].spec,
    "clark_cameron_x2": KNOWN["clark-cameron x2"].spec,
}
EULER = SPECS["gbm_d1"] | {"scheme": "euler", "levels": {"h0": 0.5}}
LEVELS = pd.read_csv(DATA / "branching_levels.csv").groupby(["problem", "scheme", "estimator"])
SWEEPS = pd.read_csv(DATA / "tau_sweep.csv").groupby(["problem", "scheme"])


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        *(
            (f"gbm digital{more}", scheme)
            for more in ("", ", 2 assets", ", 3 assets")
            for scheme in ("euler", "milstein")
        ),
        ("gbm digital, 2 assets", "antithetic_milstein"),
        *(
            (f"clark-cameron {where}", scheme)
            for where in ("min", "x2")
            for scheme in ("euler", "antithetic_milstein")
        ),
    ],
)
def test_digital_values(name, scheme):
    assert_estimates(*KNOWN[name][:2], 4e-4, scheme=scheme, estimator="branching")


@pytest.mark.parametrize("key", LEVELS.groups, ids="-".join)
def test_levels_match_independent_simulations(key, backend):
    name, scheme, estimator = key
    # The plain Milstein correction is so rare that fewer samples would see too few.
    samples = 500_000 if key[1:] == ("milstein", "plain") else 200_000
    counts = [samples, samples, 2, samples, 2, 2, samples if estimator == "plain" else 20_000]
    found = levels(SPECS[name], 6, counts, backend, scheme=scheme, estimator=estimator)
    for right in LEVELS.get_group(key).itertuples():
        ours = found["convergence"].iloc[right.level]
        assert_agree(ours["mean"], ours.mean_se, right.mean, right.mean_se)
        assert_agree(ours.variance, ours.variance_se, right.variance, right.variance_se)
        assert ours.work == right.work


@pytest.mark.parametrize("key", SWEEPS.groups, ids="-".join)
@pytest.mark.parametrize("endings", [1, 8])
def test_tau_sweep_matches_independent_simulations(key, endings, backend):
    spec = SPECS[key[0]] | {"scheme": key[1], "tau_sweep": {"endings": endings}}
    table = mlmc_cli.load(spec, backend=backend).tau_sweep(5, 100_000 // endings).table
    assert list(table.tau) == [1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32]
    for right in SWEEPS.get_group(key).itertuples():
        ours = table.set_index("tau").loc[right.tau]
        assert_agree(ours.value, ours.value_se, right.value, right.value_se)


def test_the_tau_sweep_explains_the_variance_of_a_tree():
    sweep = mlmc_cli.load(EULER).tau_sweep(4, 1e6).table
    plain, tree = (
        levels(EULER, 4, 1e6, estimator=e)["convergence"].iloc[4] for e in ("plain", "branching")
    )
    weights = 0.5 ** np.arange(1, 5)
    predicted = (plain.variance + plain["mean"] ** 2) / 16 + weights @ sweep.value
    error = plain.variance_se / 16 + weights @ sweep.value_se
    assert_agree(predicted, error, tree.variance + tree["mean"] ** 2, tree.variance_se)


@pytest.mark.parametrize(
    "entries",
    [
        *({"eta": eta, "align": align} for eta in ("4/5", "4/3") for align in ("round", "exact")),
        {"branches": 3},
        {"eta": "optimal", "tau0": 0.3, "align": "exact"},
        {"tau0": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "spec",
    [
        EULER,
        SPECS["clark_cameron_x2"]
        | {"scheme": "antithetic_milstein", "levels": {"h0": 0.25, "refinement": 3}},
    ],
    ids=["euler", "antithetic"],
)
def test_any_tree_has_the_plain_means_and_less_variance(spec, entries):
    plain = levels(spec, 3, 400_000, estimator="plain", seed=1)["convergence"]
    tree = levels(spec, 3, 50_000, estimator={"type": "branching", **entries})["convergence"]
    for a, b in zip(plain.itertuples(), tree.itertuples(), strict=True):
        assert_agree(a.mean, a.mean_se, b.mean, b.mean_se)
    assert tree.variance[3] < 0.75 * plain.variance[3]  # two leaves give a little over half


def test_branches_share_the_noise_before_an_exact_fork():
    # For W(1) with one fork at 1 − τ, the mean of two leaves has variance 1 − τ/2.
    spec = problem("brownian", "european", value="x") | {"levels": {"h0": 0.25}}
    for align, tau in ("exact", 0.6), ("round", 0.5):
        estimator = {"type": "branching", "tau0": 0.6, "align": align}
        row = levels(spec, 0, 1e6, estimator=estimator)["convergence"].iloc[0]
        assert_agree(row.variance, row.variance_se, 1 - tau / 2, 0)


def test_branching_keeps_the_kurtosis_bounded():
    plain, tree = (
        levels(EULER, 8, 50_000, estimator=e)["convergence"]["kurtosis"]
        for e in ("plain", "branching")
    )
    assert plain[8] > 4 * plain[2]
    assert tree[8] < tree[2]


def test_another_horizon_and_refinement():
    right = lognormal_cdf(1, 0.05 * 2.1, 0.2 * 2.1**0.5)
    grid = {"h0": 0.7, "refinement": 5}
    assert_estimates(EULER, right, 1e-3, horizon=2.1, levels=grid, estimator="branching")


@pytest.mark.parametrize("estimator", ["plain", "branching"])
def test_cdf_is_lognormal_at_every_threshold(estimator, backend):
    at = np.linspace(0.6, 1.6, 50)
    spec = problem(GBM, "cdf", of="x", at=at) | {"estimator": estimator}
    table = mlmc_cli.load(spec, backend=backend).estimate(1e-3).table
    assert list(table["at"]) == list(at)
    assert table.converged.all()
    assert np.abs(table.value - lognormal_cdf(at)).max() < 3e-3


def test_a_drawn_tree_shares_its_past():
    table = mlmc_cli.load(EULER | {"estimator": "branching"}).paths(3).table
    branches = dict(list(table[table.path == "fine"].groupby("branch")))
    assert len(branches) == 15
    assert sum(len(rows) - 1 for rows in branches.values()) == 40
    for rows in list(branches.values())[1:]:
        first, parent = rows.iloc[0], branches[rows.parent.iloc[0]].iloc[-1]
        assert (first.time, first.x1) == (parent.time, parent.x1)
