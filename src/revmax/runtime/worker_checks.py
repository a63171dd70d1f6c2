"""Whether a Dask worker has the same code, and so draws what this machine would."""

from collections.abc import Callable

from revmax.core.errors import ClusterError
from revmax.core.version import __version__
from revmax.runtime.compiling import key_of_all_kernels

Code = tuple[str | None, str | None]
"""revmax's version and the key of all its kernels, each None where it can't be found."""


def code_finder() -> Callable[[], Code]:
    """A local function travels as code, and so runs on a worker that lacks this module."""

    def find_code() -> tuple[str | None, str | None]:
        version = None
        try:
            import revmax

            version = str(getattr(revmax, "__version__", "of an unknown version"))
            from revmax.runtime import compiling

            return version, compiling.key_of_all_kernels()
        except Exception:
            return version, None

    return find_code


def check_code(worker: str, code: Code) -> None:
    version, key = code
    if version != __version__:
        has = f"revmax {version}" if version else "no revmax that it can import"
        raise ClusterError(
            f"The Dask worker {worker} has {has}, and this is revmax {__version__}. "
            f"Install revmax[cluster]=={__version__} there, and restart the worker."
        )
    if key != key_of_all_kernels():
        has = "other kernels than this machine" if key else "kernels that it can't check"
        raise ClusterError(
            f"The Dask worker {worker} has revmax {version} with {has}, and could give other "
            "results. Install the same build of revmax on both, and restart the worker."
        )
