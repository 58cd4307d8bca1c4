"""Are the studies' own error bars honest? The strong order, the kurtosis's error, and `diff`."""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mlmc_cli
from mlmc_cli.output.diff.folders import diff
from validation.problems.base import gbm, pays, scalar
from validation.problems.papers import Spec

SINH = scalar(0.3, "y/2 + 0.4*sqrt(1 + y^2)", "sqrt(1 + y^2)")
PRICE = gbm(1.1, 0.05, 0.3)
DIGITAL = {
    "sde": PRICE,
    "horizon": 0.7,
    "payoff": pays("digital", set="x <= 1.2"),
    "scheme": "milstein",
    "estimator": "branching",
    "sampling": "random",  # so that the work is in proportion to 1/eps²
}
Line = tuple[str, bool]  # what was measured, and whether it meets its target


def strong_orders() -> Iterator[Line]:
    models = {"a price": PRICE, "a hyperbolic sine": SINH, "additive noise": scalar(1, "-y^3", 0.7)}
    for name, sde in models.items():
        for scheme in "euler", "milstein":
            spec = {"sde": sde, "horizon": 0.7, "payoff": pays("european", value="x")}
            rates = mlmc_cli.load(spec | {"scheme": scheme}).convergence(8, 2e4).tables["rates"]
            found, error, theory = (
                rates[f"strong_order{end}"][0] for end in ("", "_se", "_theory")
            )
            yield (
                f"{name}, {scheme}: {found:.3f} ± {error:.3f}, theory {theory}",
                abs(found - theory) < 0.1,
            )


def kurtosis_errors(seeds: int = 40) -> Iterator[Line]:
    """For each level, the median error that is reported, over the true spread."""
    problems = {
        "a price": DIGITAL | {"scheme": "euler"},
        "Clark–Cameron": {
            "sde": "clark_cameron",
            "payoff": pays("digital", set="x2 >= 1"),
            "scheme": "antithetic_milstein",
        },
    }
    for name, spec in problems.items():
        for estimator in "plain", "branching":
            runs = [
                mlmc_cli.load(spec | {"estimator": estimator, "seed": seed}).kurtosis(6, 2e4).table
                for seed in range(seeds)
            ]
            spread = np.std([run["kurtosis"] for run in runs], axis=0, ddof=1)
            ratios = np.median([run["kurtosis_se"] for run in runs], axis=0) / spread
            yield (
                f"{name}, {estimator}: {ratios.round(2)}",
                bool((np.abs(np.log2(ratios)) < 1).all()),
            )


_SECTIONS: dict[str, Any] = {
    "estimate": {"eps": 2e-3},
    "convergence": {"max_level": 5, "samples": 1e4},
    "complexity": {"eps": [1e-2, 5e-3], "repeats": 3},
}
_CHANGES = {
    "a changed strike": {"payoff": pays("digital", set="x <= 1.22")},
    "a dropped Milstein term": {"scheme": "euler"},
    "no branching": {"estimator": "plain"},
    "doubled work": {"estimate": {"eps": 2e-3 / 2**0.5}},
}
_UNCHANGED = (
    DIGITAL,
    DIGITAL | {"estimator": "plain", "sampling": "auto"},
    {"sde": SINH, "payoff": pays("european", value="y^2"), "estimate": {"eps": 0.02}}
    | {"complexity": {"eps": [0.2, 0.1], "repeats": 3}},
    {"sde": scalar(0.2, "-y", 0.8), "horizon": 0.7, "payoff": pays("exit_time", domain="y < 1")}
    | {"convergence": {"max_level": 3, "samples": 4000}},
)


def _saved(spec: Spec, seed: int, folder: Path) -> Path:
    mlmc_cli.load(_SECTIONS | spec | {"seed": seed}).run().save(folder, plot=False)
    return folder


def diffs(pairs: int = 200) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as name:
        old, new, alarms = Path(name, "old"), Path(name, "new"), []
        for pair in range(pairs):
            spec = _UNCHANGED[pair % len(_UNCHANGED)]
            found = diff(_saved(spec, 2 * pair, old), _saved(spec, 2 * pair + 1, new))
            alarms += [f"{row['table']} {row['quantity']}" for row in found.differences[:1]]
        yield (
            f"false alarms in {pairs} pairs of seeds: {len(alarms)} {alarms}",
            len(alarms) <= pairs / 40,
        )
        for change, entries in _CHANGES.items():
            factor = 1.5 if change == "doubled work" else None
            caught = sum(
                bool(
                    diff(
                        _saved(DIGITAL, n, old), _saved(DIGITAL | entries, 10 + n, new), factor
                    ).differences
                )
                for n in range(10)
            )
            yield f"{change}: caught in {caught} of 10 pairs", caught == 10


def main() -> None:
    parts = {"strong": strong_orders, "kurtosis": kurtosis_errors, "diff": diffs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of {', '.join(parts)}")
    missed = False
    for name in parser.parse_args().only or parts:
        for text, is_met in parts[name]():
            print(f"{name}: {text}{'' if is_met else '  MISSED'}", flush=True)
            missed |= not is_met
    sys.exit(missed)


if __name__ == "__main__":
    main()
