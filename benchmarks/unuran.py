"""UNU.RAN's ARS and DARI in C, at their best: a compiled density, a compiled loop, and NumPy's own uniform source."""

import ctypes
import ctypes.util
from collections.abc import Callable
from ctypes import c_double, c_int, c_void_p
from math import exp, floor, lgamma, log, pi, sqrt
from typing import Any

import numpy as np
from numba import carray, cfunc, njit, types
from numba.extending import intrinsic

MISSING = "UNU.RAN is not installed, so it is skipped: apt-get install libunuran-dev"

_parameters = (c_double * 3)()
_address = ctypes.addressof(_parameters)


@intrinsic
def _pointer(typingctx: Any, address: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.intp), codegen


def _function(library: ctypes.CDLL, name: str, result: Any, *arguments: Any) -> Any:
    function = library[f"unur_{name}"]
    function.restype, function.argtypes = result, arguments
    return function


def _use_generator(library: ctypes.CDLL, method: int, rng: np.random.Generator) -> None:
    source = rng.bit_generator.ctypes
    uniform = _function(library, "urng_new", c_void_p, c_void_p, c_void_p)(source.next_double, source.state)
    _function(library, "set_urng", c_int, c_void_p, c_void_p)(method, uniform)


def samplers(rng: np.random.Generator) -> dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], None]]:
    """Ways to fill `out` with one draw from each y*x - exp(x) - (x - m)**2 / 2. Empty without the library."""
    path = ctypes.util.find_library("unuran")
    if path is None:
        return {}
    library = ctypes.CDLL(path)

    @cfunc("float64(float64, voidptr)")
    def logpdf(x: float, _: Any) -> float:
        p = carray(_pointer(_address), 2, np.float64)
        return p[0] * x - exp(x) - (x - p[1]) ** 2 / 2

    @cfunc("float64(float64, voidptr)")
    def dlogpdf(x: float, _: Any) -> float:
        p = carray(_pointer(_address), 2, np.float64)
        return p[0] - exp(x) - (x - p[1])

    reinit = _function(library, "reinit", c_int, c_void_p)
    sample = _function(library, "sample_cont", c_double, c_void_p)

    @njit
    def loop(generator: int, ys: np.ndarray, ms: np.ndarray, out: np.ndarray) -> None:
        p = carray(_pointer(_address), 2, np.float64)
        for i in range(out.size):
            p[0], p[1] = ys[i], ms[i]
            if reinit(generator) != 0:
                raise RuntimeError("unur_reinit failed")
            out[i] = sample(generator)

    def make(points: tuple[float, ...], percentiles: tuple[float, ...]) -> Callable[..., None]:
        def set_numbers(name: str, numbers: tuple[float, ...]) -> None:
            kept.append(array := (c_double * len(numbers))(*numbers))
            _function(library, name, c_int, c_void_p, c_int, c_void_p)(method, len(numbers), array)

        kept: list[Any] = [logpdf, dlogpdf, rng]
        density = _function(library, "distr_cont_new", c_void_p)()
        _function(library, "distr_cont_set_logpdf", c_int, c_void_p, c_void_p)(density, logpdf.address)
        _function(library, "distr_cont_set_dlogpdf", c_int, c_void_p, c_void_p)(density, dlogpdf.address)
        method = _function(library, "ars_new", c_void_p, c_void_p)(density)
        _use_generator(library, method, rng)
        if points:
            set_numbers("ars_set_cpoints", points)
        if percentiles:
            set_numbers("ars_set_reinit_percentiles", percentiles)
        generator = _function(library, "init", c_void_p, c_void_p)(method)
        return lambda ys, ms, out, kept=kept: loop(generator, ys, ms, out)

    return {
        "UNU.RAN, default points": make((), ()),
        "UNU.RAN, points either side of every mode": make((-1.0, 1.8), ()),
        "UNU.RAN, reinit percentiles 15 and 85": make((), (0.15, 0.85)),
        "UNU.RAN, reinit percentiles 2, 50 and 98": make((), (0.02, 0.5, 0.98)),
    }


def com_poisson(rng: np.random.Generator) -> Callable[[np.ndarray, np.ndarray, np.ndarray], None] | None:
    """A way to fill `out` with one draw for each mu and nu, given the mode and about the sum of the masses."""
    path = ctypes.util.find_library("unuran")
    if path is None:
        return None
    library = ctypes.CDLL(path)

    @cfunc("float64(int32, voidptr)")
    def pmf(k: int, _: Any) -> float:
        log_mu, nu, top = carray(_pointer(_address), 3, np.float64)
        return exp(nu * (k * log_mu - lgamma(k + 1) - top))

    set_mode = _function(library, "distr_discr_set_mode", c_int, c_void_p, c_int)
    set_sum = _function(library, "distr_discr_set_pmfsum", c_int, c_void_p, c_double)
    reinit = _function(library, "reinit", c_int, c_void_p)
    sample = _function(library, "sample_discr", c_int, c_void_p)

    @njit
    def loop(generator: int, density: int, mus: np.ndarray, nus: np.ndarray, out: np.ndarray) -> None:
        p = carray(_pointer(_address), 3, np.float64)
        for i in range(out.size):
            mode, log_mu = floor(mus[i]), log(mus[i])
            p[0], p[1], p[2] = log_mu, nus[i], mode * log_mu - lgamma(mode + 1)
            set_mode(density, mode)
            set_sum(density, max(sqrt(2 * pi * mus[i] / nus[i]), 1.0))
            if reinit(generator) != 0:
                raise RuntimeError("unur_reinit failed")
            out[i] = sample(generator)

    _parameters[:] = 0.0, 1.0, 0.0
    density = _function(library, "distr_discr_new", c_void_p)()
    _function(library, "distr_discr_set_pmf", c_int, c_void_p, c_void_p)(density, pmf.address)
    set_mode(density, 1)
    set_sum(density, exp(1.0))
    method = _function(library, "dari_new", c_void_p, c_void_p)(density)
    _function(library, "dari_set_tablesize", c_int, c_void_p, c_int)(method, 0)  # one draw cannot repay a table
    _use_generator(library, method, rng)
    generator = _function(library, "init", c_void_p, c_void_p)(method)
    own = _function(library, "get_distr", c_void_p, c_void_p)(generator)
    return lambda mus, nus, out, kept=(pmf, rng): loop(generator, own, mus, nus, out)


def ratio_of_uniforms(d: int, rng: np.random.Generator) -> Callable[[np.ndarray], None] | None:
    """VNROU on a normal density with correlations of 1/2, given its mode. It fills the rows of an array."""
    if (path := ctypes.util.find_library("unuran")) is None:
        return None
    library, mode = ctypes.CDLL(path), (c_double * d)()

    @cfunc("float64(CPointer(float64), voidptr)")
    def pdf(x: Any, _: Any) -> float:
        total = squares = 0.0
        for j in range(d):
            total, squares = total + x[j], squares + x[j] * x[j]
        return exp(total * total / (d + 1) - squares)

    density = _function(library, "distr_cvec_new", c_void_p, c_int)(d)
    _function(library, "distr_cvec_set_pdf", c_int, c_void_p, c_void_p)(density, pdf.address)
    _function(library, "distr_cvec_set_mode", c_int, c_void_p, c_void_p)(density, mode)
    method = _function(library, "vnrou_new", c_void_p, c_void_p)(density)
    _use_generator(library, method, rng)
    generator = _function(library, "init", c_void_p, c_void_p)(method)
    sample = _function(library, "sample_vec", c_int, c_void_p, c_void_p)

    @njit
    def loop(generator: int, out: np.ndarray) -> None:
        for row in out:
            sample(generator, row.ctypes.data)

    return lambda out, _=(pdf, rng): loop(generator, out)
