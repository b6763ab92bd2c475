"""The stored form of a sampler: plain data with a format version. `docs/scaling.md` describes it."""

import io
import pickle
import sys
import zlib
from importlib import import_module
from typing import Any

import numba
import numpy as np
from numba import typed

FORMAT = 4
_RENAMED_IN_FOUR = {"key": "feature", "later_key": "later_feature", "lenient": "allows_undefined"}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_PLAIN = (type(None), bool, int, float, complex, str, bytes)


def generator_state(rng: np.random.Generator) -> Any:
    """Plain data for NumPy's own bit generators; any other is pickled as it is."""
    kind = type(rng.bit_generator)
    if kind.__name__ in _BIT_GENERATORS and kind is getattr(np.random, kind.__name__):
        return rng.bit_generator.state
    return pickle.dumps(rng)


def generator_from(state: Any) -> np.random.Generator:
    if isinstance(state, bytes):
        return pickle.loads(state)
    bit_generator = getattr(np.random, state["bit_generator"])(0)
    bit_generator.state = state
    return np.random.Generator(bit_generator)


def encode(snapshot: dict[str, object]) -> dict[str, object]:
    state = {name: _encode(value) for name, value in snapshot.items()}
    return {"version": FORMAT, **state, "checksum": _checksum(state)}


def decode(stored: Any) -> dict[str, Any]:
    version = stored.get("version") if isinstance(stored, dict) else None
    if type(version) is int and version > FORMAT:
        raise ValueError(
            f"This sampler was stored in format version {version}, by a newer fastars. This one reads up to "
            f"version {FORMAT}: upgrade fastars."
        )
    if type(version) is not int or version < 1:
        raise ValueError("This stored sampler is damaged: it has no valid format version.")
    state = {name: value for name, value in stored.items() if name not in ("version", "checksum")}
    if stored.get("checksum") != _checksum(state):
        raise ValueError("This stored sampler is damaged: its contents do not match its checksum.")
    snapshot = {name: _decode(value) for name, value in state.items()}
    if version < 3 and snapshot["learned"]:  # the function had not been compared with its bounds
        snapshot["learned"]["next_audit"] = 0
    if version == 3 and (boxes := (snapshot["learned"] or {}).get("boxes")):  # a family's tree had other names
        snapshot["learned"]["boxes"] = {_RENAMED_IN_FOUR.get(name, name): value for name, value in boxes.items()}
    return _from_version_one(snapshot) if version == 1 else snapshot


def _from_version_one(snapshot: dict[str, Any]) -> dict[str, Any]:
    """It had measured no noise, had not looked beyond its hull, had no stock, and kept less of a separate point."""
    if learned := snapshot["learned"]:
        learned |= {"noise": 0.0, "noise_height": 0.0, "looked": False}
        learned |= {
            name: [*learned[name], -np.inf] for name in ("left_edge", "right_edge", "current") if name in learned
        }
    return snapshot | {"stock": {"draws": [], "singles": 0}}


def _checksum(value: object, running: int = 0) -> int:
    if isinstance(value, dict):
        value = sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, list | tuple):
        running = zlib.crc32(b"[%d" % len(value), running)
        for item in value:
            running = _checksum(item, running)
        return running
    return zlib.crc32(value if isinstance(value, bytes) else ascii(value).encode(), running)


def _encode(value: Any) -> Any:
    """Anything but a plain value, list, tuple or dict becomes a dict with the key "stored"."""
    if type(value) in _PLAIN:
        return value
    if type(value) in (list, tuple):
        return type(value)(map(_encode, value))
    if type(value) is dict and "stored" not in value and all(type(key) is str for key in value):
        return {key: _encode(item) for key, item in value.items()}
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        order: Any = "F" if np.isfortran(value) else "C"
        return {
            "stored": "array",
            "dtype": value.dtype.str,
            "shape": value.shape,
            "order": order,
            "data": value.tobytes(order),
        }
    if isinstance(value, typed.List | typed.Dict):
        kind = "list" if isinstance(value, typed.List) else "dict"
        items = list(value if kind == "list" else value.items()) if len(value) else []
        return {"stored": f"typed {kind}", "items": _encode(items), "type": _type_of(value)}
    if callable(value) and (place := _importable(value)):
        return {"stored": "name", "module": place[0], "name": place[1]}
    return {"stored": "value", "data": numba.cloudpickle.dumps(value), "python": _python(), "numba": numba.__version__}


def _type_of(container: object) -> bytes | None:
    """Its items alone would not tell float32 from float64, nor anything when there are none."""
    try:
        return pickle.dumps(numba.typeof(container))
    except (RuntimeError, TypeError, ValueError):  # it has no type yet
        return None


def _new_container(value: dict[str, Any]) -> Any:
    is_list = value["stored"] == "typed list"
    try:
        kind = pickle.loads(value["type"])
        return typed.List.empty_list(kind.item_type) if is_list else typed.Dict.empty(kind.key_type, kind.value_type)
    except Exception:  # no type was stored, or another numba stored it; the items will give one
        return typed.List() if is_list else typed.Dict()


def _python() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def _importable(function: object) -> tuple[str, str] | None:
    """The module and name under which another process finds this very function."""
    module = sys.modules.get(getattr(function, "__module__", None) or "__main__")
    if module is None or module.__name__ in ("__main__", "__mp_main__"):
        return None
    name = getattr(function, "__qualname__", "")
    if _look_up(module, name) is function:
        return module.__name__, name
    # A lambda, or `fast = njit(slow)`, has a name that is not its own.
    return next(((module.__name__, key) for key, item in list(vars(module).items()) if item is function), None)


def _look_up(owner: Any, name: str) -> Any:
    for part in name.split("."):
        owner = getattr(owner, part, None)
    return owner


def _decode(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_decode, value))
    if not isinstance(value, dict):
        return value
    match value.get("stored"):
        case "array":
            flat = np.frombuffer(value["data"], value["dtype"])
            return flat.reshape(value["shape"], order=value.get("order", "C")).copy("A")
        case "typed list":
            sequence = _new_container(value)
            for item in _decode(value["items"]):
                sequence.append(item)
            return sequence
        case "typed dict":
            mapping = _new_container(value)
            mapping.update(_decode(value["items"]))
            return mapping
        case "name":
            return _import(value["module"], value["name"])
        case "value":
            return _unpickle(value)
    return {key: _decode(item) for key, item in value.items()}


def _import(module: str, name: str) -> Any:
    problem = f"This stored sampler needs the function {name} from the module {module}"
    try:
        function = _look_up(import_module(module), name)
    except ImportError as error:
        raise ImportError(f"{problem}, which cannot be imported: {error}") from error
    if function is None:
        raise ImportError(f"{problem}, which no longer has it.")
    return function


class _Unpickler(pickle.Unpickler):
    """`scipy.stats.Normal.__new__` gives a standard normal when it gets no arguments, which is how pickle calls it."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if not (name == "Normal" and module.startswith("scipy.stats")):
            return found
        calls_through = type("Normal", (type,), {"__call__": lambda _, *args, **named: found(*args, **named)})
        return calls_through("Normal", (), {"__new__": lambda _: object.__new__(found)})


def _unpickle(value: dict[str, Any]) -> Any:
    origin = f"It was stored under Python {value['python']} and numba {value['numba']}"
    advice = "Load it there. A function that is defined in an importable module is stored by name, and loads anywhere."
    if value["python"] != _python() and b"cloudpickle" in value["data"]:  # foreign bytecode can crash Python
        raise ValueError(f"This stored sampler holds a function's bytecode. {origin}. {advice}")
    try:
        return _Unpickler(io.BytesIO(value["data"])).load()
    except Exception as error:
        raise ValueError(f"Part of this stored sampler cannot be loaded: {error!r}. {origin}. {advice}") from error
