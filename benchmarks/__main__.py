"""Print the benchmark tables."""

import argparse
import platform
from importlib import import_module
from importlib.metadata import version

SUITES = (
    "bulk",
    "history",
    "formulas",
    "startup",
    "gibbs",
    "families",
    "rows",
    "joint",
    "chains",
    "models",
    "slicing",
    "integers",
    "quantiles",
    "beyond",
    "scaling",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; the default is all")
    suites = parser.parse_args().suites or SUITES
    if unknown := set(suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")

    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scipy"))
    print(f"{platform.machine()}, Python {platform.python_version()}, {packages}")
    for suite in suites:
        import_module(f"benchmarks.{suite}").main()


if __name__ == "__main__":
    main()
