"""Stan, through CmdStan's command line. The variable CMDSTAN names its folder, as in a conda-forge environment."""

import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

MISSING = "CMDSTAN is not set, so Stan is skipped: install cmdstan from conda-forge, and activate that environment"
_BUILT = Path(tempfile.gettempdir()) / "fastars-benchmarks"


def available() -> bool:
    return "CMDSTAN" in os.environ


def _program(name: str) -> Path:
    source, copy = Path(__file__).parent / "stan" / f"{name}.stan", _BUILT / f"{name}.stan"
    if not copy.exists() or copy.read_bytes() != source.read_bytes():
        _BUILT.mkdir(exist_ok=True)
        copy.write_bytes(source.read_bytes())
    command = ["make", "-C", os.environ["CMDSTAN"], "STAN_NO_RANGE_CHECKS=1", str(_BUILT / name)]
    subprocess.run(command, check=True, capture_output=True)
    return _BUILT / name


def chains(name: str, data: dict[str, np.ndarray], names: list[str], seed: int) -> tuple[np.ndarray, float]:
    """Four chains of 1,000 draws, one after another; and the seconds of their warm-up and sampling alone."""
    found, seconds, program = [], 0.0, _program(name)
    given = {key.replace("floor", "floor_"): values.tolist() for key, values in data.items()}  # that word is Stan's own
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data.json").write_text(json.dumps(given | {"N": len(next(iter(data.values())))}))
        for chain in range(4):
            words = f"sample data file=data.json random seed={4 * seed + chain + 1} output refresh=0".split()
            subprocess.run([program, *words], cwd=folder, check=True, capture_output=True)
            text = Path(folder, "output.csv").read_text()
            seconds += float(re.findall(r" (\S+) seconds \(Total\)", text)[0])
            header, *rows = (line for line in text.splitlines() if line[0] != "#")
            wanted = [column.partition(".")[0] in names for column in header.split(",")]
            found.append(np.loadtxt(rows, delimiter=",")[:, wanted])
    return np.array(found), seconds
