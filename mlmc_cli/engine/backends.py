"""The choice of backend."""

from mlmc_cli.engine.kernel import Backend, Notify
from mlmc_cli.engine.numpy_backend import NumpyBackend
from mlmc_cli.errors import SpecError, excerpt


def load_backend(name: str, notify: Notify) -> Backend:
    if name not in ("auto", "numba", "numpy"):
        raise SpecError(f"Unknown backend {excerpt(name)}. Choose auto, numba or numpy.")
    if name == "numpy":
        return NumpyBackend()
    try:
        from mlmc_cli.engine.compiled.backend import NumbaBackend

        return NumbaBackend(notify)
    except (ImportError, OSError) as error:
        if name == "numba":
            raise SpecError(
                f"The numba backend cannot run ({error}). Install numba, or use --backend numpy."
            ) from error
        notify(f"Using the slower numpy backend, because numba cannot run ({error}).")
        return NumpyBackend()
