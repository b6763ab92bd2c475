"""Compile all of fastars into numba's cache, for an image or a shared installation, and say where that is."""

import argparse
import os
import pkgutil
import platform
import sys
from importlib import import_module
from importlib.metadata import version
from time import perf_counter

from . import __version__
from ._native import compiler
from ._native.jit import ENTRIES


def main() -> None:
    argparse.ArgumentParser(prog="python -m fastars", description=__doc__).parse_args()
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "llvmlite", "numpy", "scipy"))
    print(f"fastars {__version__}, Python {platform.python_version()} on {platform.machine()}, {packages}")
    kernels = import_module("._kernels", __package__)
    for module in pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}."):  # some load only when needed
        import_module(module.name)
    try:
        folders = [compiler.cache_folder(stub.compiled.function) for stub in ENTRIES]
    except RuntimeError:
        sys.exit("No cache can be written, so each process compiles anew. Set NUMBA_CACHE_DIR to a writable folder.")
    print(f"The cache is under {os.path.commonpath(folders)}", flush=True)
    compiler.NOTICE, start = "", perf_counter()
    for done, stub in enumerate(ENTRIES):
        if sys.stdout.isatty():
            print(f"Compiling {done + 1} of {len(ENTRIES)}", end="\r", flush=True)
        stub.compiled.alone()
    print(f"{len(ENTRIES)} kernels are ready, after {perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
