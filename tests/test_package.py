"""Importing, and the disk cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastars

PACKAGE = Path(fastars.__file__).parent
SAME_CACHE = {name: value for name, value in os.environ.items() if name == "NUMBA_CACHE_DIR"}
# The smallest part of the engine that is cached, so that these tests need not compile the rest.
SEED = """
import numpy as np
from fastars._kernels.hull.state import UniformStream
from fastars._kernels.drawing.uniforms import seed
seed(stream := UniformStream(), np.ones(3), 0, 0)
print(stream.counter)
"""


def start(code, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    return subprocess.Popen(
        [sys.executable, "-c", code], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    text = process.communicate(timeout=280)[0]
    assert process.returncode == 0
    return text.strip()


@pytest.fixture
def install(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "fastars", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def test_import_compiles_nothing_and_loads_no_extras():
    code = """
import sys
from numba.core import event
with event.install_recorder("numba:compiler_lock") as compiled:
    import fastars
print(compiled.buffer, [name for name in ("matplotlib", "tqdm", "dask", "scipy.stats") if name in sys.modules])
"""
    assert output(start(code, PACKAGE.parent)) == "[] []"


def test_the_public_surface_is_deliberate():
    assert sorted(name for name in vars(fastars) if not name.startswith("_")) == sorted(fastars.__all__)
    assert all(getattr(fastars, name).__doc__ for name in fastars.__all__)
    assert (PACKAGE / "py.typed").exists()


@pytest.mark.long
def test_an_edit_to_any_kernel_file_outdates_the_cache(install):
    assert output(start(SEED, install)) == "13"
    assert len(list(install.rglob("*.nbi"))) == 1
    with (install / "fastars" / "_kernels" / "hull" / "state.py").open("a") as file:
        file.write("# another file than the one that defines `seed`\n")
    assert output(start(SEED, install)) == "13"
    assert len(list(install.rglob("*.nbi"))) == 2


@pytest.mark.long
def test_the_cache_outlives_a_change_of_file_times(install):
    output(start(SEED, install))
    for path in install.rglob("*"):
        os.utime(path, (1e9, 1e9))
    assert "data loaded" in output(start(SEED, install, NUMBA_DEBUG_CACHE="1"))


def test_no_writable_cache(install):
    """Files stand where the cache folders would go, which stops root too."""
    for place in (install / "fastars" / "_kernels" / "drawing" / "__pycache__", install / "home"):
        place.touch()
    home = str(install / "home")
    assert output(start(SEED, install, HOME=home, XDG_CACHE_HOME=home)) == "13"
    assert not list(install.rglob("*.nbi"))


@pytest.mark.long
def test_several_processes_on_an_empty_cache(install):
    assert [output(process) for process in [start(SEED, install) for _ in range(4)]] == ["13"] * 4
    assert output(start(SEED, install)) == "13"


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.long
def test_a_damaged_cache_heals(install, suffix):
    output(start(SEED, install))
    (file,) = install.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:100])
    assert output(start(SEED, install)) == "13"
    assert "data loaded" in output(start(SEED, install, NUMBA_DEBUG_CACHE="1"))


@pytest.mark.long
def test_each_processor_and_setting_has_its_own_cache_files(install):
    for variables in ({}, {"NUMBA_OPT": "0"}, {"NUMBA_CPU_NAME": "generic"}):
        assert output(start(SEED, install, **variables)) == "13"
    assert len(list(install.rglob("*.nbi"))) == 3


def test_a_zipped_install_sees_its_source(install):
    code, digests = "from fastars._native.compiler import _digest; print(_digest())", set()
    (elsewhere := install / "elsewhere").mkdir()
    for edit in ("", "# changed\n"):
        with (install / "fastars" / "_kernels" / "hull" / "state.py").open("a") as file:
            file.write(edit)
        archive = shutil.make_archive(install / "packed", "zip", install, "fastars")
        digests.add(output(start(code, elsewhere, PYTHONPATH=archive)))
    assert len(digests) == 2


def test_a_users_function_can_be_cached(tmp_path):
    (tmp_path / "model.py").write_text("""
import fastars, numba

@numba.njit(cache=True)
def logpdf(x, mean):
    return -(x - mean) ** 2 / 2, mean - x

@numba.njit(cache=True)
def sweep(rng):
    return fastars.draw(logpdf, rng, (3.0,))
""")
    code = """
import warnings; warnings.simplefilter("error")
import model, numpy
print(model.sweep(numpy.random.default_rng(1)), sum(model.sweep.stats.cache_hits.values()))
"""
    variables = {"PYTHONPATH": str(PACKAGE.parent)} | SAME_CACHE
    first, second = (output(start(code, tmp_path, **variables)).split() for _ in range(2))
    assert first[0] == second[0] and abs(float(first[0]) - 3) < 6
    assert (first[1], second[1]) == ("0", "1")


def test_with_the_jit_disabled(install):
    assert output(start(SEED, install, NUMBA_DISABLE_JIT="1")) == "13"


def test_an_error_under_prange_is_not_silent():
    code = """
import warnings, fastars, numba, numpy as np
logpdf = numba.njit(lambda x, mean: -((x - mean) ** 2) / 2)
@numba.njit(parallel=True)
def chains(means, rngs):
    for i in numba.prange(means.size):
        means[i] = fastars.draw(logpdf, rngs[np.int64(i)], (means[i],))
with warnings.catch_warnings(record=True) as caught:
    chains(np.array([0.0, np.nan]), numba.typed.List(np.random.default_rng(1).spawn(2)))
print(*(warning.message for warning in caught))
"""
    variables = {"NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "2"}
    assert "under prange failed" in output(start(code, PACKAGE.parent, **SAME_CACHE, **variables))


def test_a_cache_that_cannot_be_written_is_still_read(install):
    output(start(SEED, install))
    denied = "import tempfile\ndef deny(*args, **options): raise PermissionError\ntempfile.TemporaryFile = deny\n"
    assert "data loaded" in output(start(denied + SEED, install, NUMBA_DEBUG_CACHE="1"))


@pytest.mark.long
def test_compiling_ahead(install):
    """Of two kernels only, since all would take minutes."""
    few = "m.pkgutil.walk_packages = lambda *_: (); "
    few += "m.ENTRIES[:] = [each for each in m.ENTRIES if each.__name__ in ('seed', 'link')]"
    text = output(start(f"from fastars import __main__ as m; {few}; m.main()", install))
    assert fastars.__version__ in text and str(install / "fastars") in text and "2 kernels are ready" in text
    assert "data saved" not in output(start(SEED, install, NUMBA_DEBUG_CACHE="1"))


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.long
def test_it_says_that_it_compiles_only_to_a_terminal(install, terminal):
    code = f"import io, sys\nsys.stderr = seen = io.StringIO(); seen.isatty = lambda: {terminal}\n"
    code += SEED + "print(seen.getvalue())"
    first, second = (output(start(code, install)) for _ in range(2))
    assert first.count("fastars is compiling") == terminal and second == "13"
