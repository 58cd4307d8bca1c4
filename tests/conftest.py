import gc
import os
import shlex

import pytest

from mlmc_cli.cli import dispatch
from mlmc_cli.garbage import THRESHOLD
from tests.support import Finished


def pytest_collection_finish():
    """As in the command, the collector of cycles should not scan all that is imported again."""
    gc.freeze()
    gc.set_threshold(THRESHOLD)


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """Shared by the test processes, and apart from the user's own."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("MLMC_CACHE_DIR", str(shared / "cache"))


@pytest.fixture(params=["numba", "numpy"])
def backend(request):
    return request.param


@pytest.fixture
def mlmc(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder. `spec` is written to spec.yaml first."""
    monkeypatch.chdir(tmp_path)

    def run(command, spec=None):
        if spec is not None:
            (tmp_path / "spec.yaml").write_bytes(spec if isinstance(spec, bytes) else spec.encode())
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            dispatch(shlex.split(command))
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def fresh_plans():
    """For a test that changes the code which plans, and so must neither use nor leave any."""
    from mlmc_cli.hierarchies.sde.planning.structures import forget_plans

    forget_plans()
    yield
    forget_plans()


@pytest.fixture(autouse=True)
def own_plugin_files():
    """A cluster's workers load every file that was loaded, so no test may leave one behind."""
    from mlmc_cli.problems.plugins import LOADED_FILES

    loaded = list(LOADED_FILES)
    yield
    LOADED_FILES[:] = loaded
