import re
import tomllib

from mlmc_cli.execution.store import NUMERICAL
from tests.support import ROOT

SOURCE = sorted((ROOT / "mlmc_cli").rglob("*.py"))


def test_the_key_of_stored_samples_covers_every_package_below_the_studies():
    contract, *_ = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"][
        "contracts"
    ]
    layers = contract["layers"]
    assert list(NUMERICAL) == layers[layers.index("studies") + 1 : layers.index("supervisor")]
    packages = {path.parent.name for path in (ROOT / "mlmc_cli").glob("*/__init__.py")}
    assert packages <= {name for layer in layers for name in layer.split(" | ")}


def test_payoffs_are_asked_what_they_need_and_not_what_they_are():
    tests = [
        re.findall(r"isinstance\([\w.]*functional", path.read_text("utf-8")) for path in SOURCE
    ]
    assert 1 <= sum(map(len, tests)) <= 6
