"""The layout that `docs/architecture.md` describes."""

import ast
import re
from collections import Counter
from ctypes import sizeof
from pathlib import Path

import fastars
from fastars._kernels.drawing.request import WORK_HEAD_BYTES
from fastars._kernels.hull.state import HULL_BYTES, ROW_BYTES
from fastars._kernels.methods import dispatch, metropolis

PACKAGE = Path(fastars.__file__).parent
SOURCES = {path.relative_to(PACKAGE).as_posix(): path.read_text() for path in PACKAGE.rglob("*.py")}
LAYERS = [  # from the bottom up
    "_errors",
    "_compiled_calls",
    "_native",
    "_kernels/__init__",
    "_kernels/hull",
    "_kernels/tape",
    "_kernels/points",
    "_kernels/methods",
    "_kernels/search",
    "_kernels/proof",
    "_kernels/drawing",
    "_kernels/bulk",
    "_kernels/markov",
    "_kernels/gibbs",
    "_kernels/family",
    "_kernels/chains",
    "_kernels/joint",
    "_runtime",
    "_graph",
    "_tapes",
    "_trace",
    "_rules",
    "_model",
    "_bounds",
    "_interop",
    "_gibbs",
    "_chains",
    "_samplers",
    "_family",
    "_joint",
    "_sample",
    "__init__",
    "__version__",
    "__main__",
]


def layer(path):
    return next(i for i, name in enumerate(LAYERS) if path.startswith(name))


def imports(path):
    """All that a file imports, in functions too: a path for the package's own, else a dotted name."""
    for node in ast.walk(ast.parse(SOURCES[path])):
        if isinstance(node, ast.Import):
            yield from ((False, item.name) for item in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = path.split("/")[: -node.level] if node.level else []
            parts = above + (node.module.split(".") if node.module else [])
            yield from ((node.level > 0, "./"[node.level > 0].join([*parts, item.name])) for item in node.names)


def test_imports_point_down():
    own = [(path, target) for path in SOURCES for inside, target in imports(path) if inside]
    assert len(own) > 100
    assert [(path, target) for path, target in own if layer(target) > layer(path)] == []
    assert not [name for path in SOURCES for _, name in imports(path) if name.startswith("fastars")]


def test_the_internals_of_numba_stay_in_one_folder():
    private = ("numba.core", "numba.np", "numba.cpython", "llvmlite")
    users = {path for path in SOURCES for _, name in imports(path) if name.startswith(private)}
    assert {path.split("/")[0] for path in users} == {"_native"}


def test_one_file_asks_which_method_a_hull_has():
    assert [path for path, text in SOURCES.items() if re.search(r"hull\.method\b", text)] == [
        "_kernels/methods/dispatch.py"
    ]


def test_every_method_answers_the_same_questions():
    assert all(hasattr(method, name) for method in dispatch.METHODS for name in ("TRAITS", "STATE", "bound", "measure"))


def test_a_workspace_keeps_its_released_size():
    assert (WORK_HEAD_BYTES, ROW_BYTES) == (1328, 208)
    assert HULL_BYTES + sizeof(metropolis.STATE) <= WORK_HEAD_BYTES


def test_no_folder_has_more_than_fourteen_files():
    assert max(Counter(Path(path).parent for path in SOURCES).values()) <= 14


def test_only_the_verdict_calls_bounds_proved():
    giving = {path for path, text in SOURCES.items() if re.search(r"self\.proved\b[^=\n]* = ", text)}
    assert giving and all("verdict.of_" in SOURCES[path] for path in giving)
    assert not re.search(r"isinstance|Bounds\.", SOURCES["_samplers/auto.py"])


def test_no_kernel_returns_a_view_of_rows():
    """It would lie in the frame that has just ended, which some versions of LLVM reuse."""
    assert [path for path, text in SOURCES.items() if path.startswith("_kernels") and "-> Rows[" in text] == []
