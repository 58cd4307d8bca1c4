import json

import pytest

import mlmc_cli
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.spec.schema import Spec
from mlmc_cli.studies import greeks as sharing
from tests.support import csv_bytes
from validation.problems import PROBLEMS

CALL = PROBLEMS["call rho"].spec | {"derivative": None, "sampling": "random", "scheme": "milstein"}
RIGHT = {"sde.x0": 0.636831, "sde.sigma": 37.5240, "parameters.r": 53.2325, "horizon": 6.41403}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(sharing, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(sharing, "_ALIKE", 1e9)


def test_only_costly_rows_of_like_work_share():
    works = {"a": 3e9, "b": 1e10, "c": 1e9, "d": 5e8, "e": 1e6, "f": 1e6}
    assert sharing.groups(works) == [["a", "b"], ["c", "d"]]
    assert [*map(len, sharing.groups(dict.fromkeys("abcdefghijk", 1e9)))] == [8, 3]


def test_shared_rows_are_right_and_resume(eager, mlmc, tmp_path):
    spec = json.dumps(CALL | {"greeks": {"by": [*RIGHT], "rtol": 0.004}})
    assert mlmc("greeks spec.yaml --out o --no-plot", spec).status == 0
    headers = [path.read_text().partition("\n")[0] for path in tmp_path.glob("o/.samples/*")]
    assert sum(json.dumps([*RIGHT]).replace(" ", "") in header for header in headers) == 1
    first = csv_bytes(tmp_path / "o")
    assert "100% from stored samples" in mlmc("greeks spec.yaml --out o --no-plot").out
    assert csv_bytes(tmp_path / "o") == first
    table = mlmc_cli.load(json.loads(spec), workers=1).greeks().table.set_index("by")
    for key, right in RIGHT.items():
        assert table.converged[key]
        assert abs(table.value[key] - right) <= 3 * table.eps[key] <= 0.0125 * right


def test_a_worker_can_build_a_shared_case_from_its_description():
    case = Case.of(Spec.model_validate(CALL).by(["sde.x0"])).fastest.shared_by([*RIGHT])
    again = Case.described(json.loads(json.dumps(case.shipment)), 0)
    assert again.shipment == case.shipment
    assert [each.unit for each in again.method.bump.shared_with] == [
        each.unit for each in case.method.bump.shared_with
    ]
