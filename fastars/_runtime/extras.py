"""Optional packages."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = {"dask": '"dask[array]"'}.get(extra, module.partition(".")[0])
        raise ImportError(
            f'This needs an optional package: pip install {package}. It is the extra "fastars[{extra}]".'
        ) from error
