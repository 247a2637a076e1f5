"""Sending this package to the executors inside each task's closure, so that they need not have it installed.

`with_package` wraps any function that Spark is to run. The wrapper's pickle holds a zip file of the package, and to
unpickle it puts that on the worker's `sys.path` if the package is not there yet. `addPyFile` would do the same, but
would change the caller's session for good.
"""

from __future__ import annotations

import bz2
import functools
import gc
import importlib.resources
import io
import pickle
import sys
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from pyspark import cloudpickle

from spark_histtest._version import __version__

# The name, in query plans, of a function that gives the same rows each time that it runs.
REPEATABLE_FUNCTION = "histtest_repeatable"

_PACKAGE = __name__.partition(".")[0]
_UNSHIPPED_FOLDERS = ("_cli", "__pycache__")  # that no task needs


def with_package(function: Callable[..., Any], name: str = "histtest") -> Callable[..., Any]:
    """The function, wrapped so that any executor can unpickle it. `name` is what query plans call it."""

    # This runs in a worker that may not have the package yet. It is nested so that it is pickled by value, and it must
    # refer to nothing outside itself.
    def install_and_load(package: str, version: str, archive: bytes, payload: bytes) -> Any:
        import bz2
        import importlib.util
        import os
        import sys
        import tempfile

        if package not in sys.modules and importlib.util.find_spec(package) is None:
            scratch = os.environ.get("SPARK_LOCAL_DIRS", "").split(",")[0]  # Spark clears this folder when it stops
            handle, path = tempfile.mkstemp(".zip", "histtest-", scratch if os.path.isdir(scratch) else None)
            with os.fdopen(handle, "wb") as file:
                file.write(bz2.decompress(archive))
            sys.path.append(path)
        installed = importlib.import_module(package).__version__
        if installed != version:
            raise RuntimeError(f"spark-histtest is {version} on the driver but {installed} on an executor")
        return importlib.import_module(f"{package}._engines.spark.shipping").load_function(payload)

    # On the driver this calls the function. Its pickle is a call of `install_and_load`, which returns the function.
    class SelfInstalling:
        def __reduce__(self) -> tuple[Any, ...]:
            payload = zlib.compress(cloudpickle.dumps(function, pickle.HIGHEST_PROTOCOL), level=1)
            return install_and_load, (_PACKAGE, __version__, _package_archive(), payload)

        def __call__(self, *arguments: Any) -> Any:
            return function(*arguments)

    self_installing = SelfInstalling()

    # Spark is given a plain function, which has a name.
    def call(*arguments: Any) -> Any:
        return self_installing(*arguments)

    call.__name__ = name
    return call


@functools.cache
def _package_archive() -> bytes:
    """The package's Python files as a zip file.

    It is compressed as a whole with bzip2, which halves it. A task can hold several copies, and Spark warns at 1 MB.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        folders = [(_PACKAGE, importlib.resources.files(_PACKAGE))]
        while folders:
            path, folder = folders.pop()
            for entry in folder.iterdir():
                if entry.is_dir() and entry.name not in _UNSHIPPED_FOLDERS:
                    folders.append((f"{path}/{entry.name}", entry))
                elif entry.name.endswith(".py"):
                    archive.writestr(f"{path}/{entry.name}", entry.read_bytes())
    return bz2.compress(buffer.getvalue())


def load_function(payload: bytes) -> Any:
    """In a worker that has the package: the function that the driver pickled. `with_package` calls this by name."""
    function = pickle.loads(zlib.decompress(payload))
    _exempt_modules_from_garbage_collection(len(sys.modules))
    return function


@functools.cache
def _exempt_modules_from_garbage_collection(module_count: int) -> None:
    """Freeze the objects that exist, which are mostly modules. By the cache, this recurs only when more are loaded.

    Spark's workers collect garbage after each task. To walk numpy, Arrow and pandas takes longer than most tasks do.
    """
    gc.freeze()
