"""JAGS, through its command line."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

MISSING = "JAGS is not installed, so it is skipped: apt-get install jags"
SEEDS = """model {
  for (i in 1:length(r)) {
    b[i] ~ dnorm(0, tau)
    logit(p[i]) <- alpha[1] + alpha[2] * x1[i] + alpha[3] * x2[i] + alpha[4] * x1[i] * x2[i] + b[i]
    r[i] ~ dbin(p[i], n[i])
  }
  for (k in 1:4) { alpha[k] ~ dnorm(0, 1.0E-6) }
  tau ~ dgamma(0.001, 0.001)
  sigma <- 1 / sqrt(tau)
}"""
COUNTIES = """model {
  for (i in 1:length(y)) { y[i] ~ dnorm(a[county[i] + 1] + b[1] * soil[i] + b[2] * floor[i], 1 / sigma_y^2) }
  for (j in 1:85) { a[j] ~ dnorm(mu, 1 / sigma_a^2) }
  for (k in 1:2) { b[k] ~ dnorm(0, 0.01) }
  mu ~ dnorm(0, 0.01)
  sigma_a ~ dnorm(0, 1) T(0,)
  sigma_y ~ dnorm(0, 1) T(0,)
}"""
_ADAPT = 1_000


def available() -> bool:
    return shutil.which("jags") is not None


def seeds(
    design: np.ndarray, r: np.ndarray, n: np.ndarray, sweeps: int, seed: int, glm: bool
) -> tuple[np.ndarray, float]:
    """The chain of the alphas and sigma."""
    data = {"r": r, "n": n, "x1": design[1], "x2": design[2]}
    return chain(SEEDS, data, "tau <- 10", ["alpha", "sigma"], sweeps, seed, glm)


def chain(
    model: str, data: dict[str, np.ndarray], start: str, names: list[str], sweeps: int, seed: int, glm: bool
) -> tuple[np.ndarray, float]:
    """A column for each coordinate of those names, and the seconds of the sweeps alone.

    The time is that of a run which writes nothing, less that of one which stops after adapting.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(model)
        (folder / "data.R").write_text(
            "".join(f"{key} <- c({', '.join(map(str, row))})\n" for key, row in data.items())
        )
        (folder / "inits.R").write_text(f'{start}\n.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- {seed}\n')

        def run(*commands: str) -> float:
            setup = ["model in model.bug", "data in data.R", "compile", "parameters in inits.R", "initialize"]
            script = [*(["load glm"] if glm else []), *setup, f"update {_ADAPT}", *commands, "exit\n"]
            (folder / "script").write_text("\n".join(script))
            start = perf_counter()
            subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
            return perf_counter() - start

        seconds = run(f"update {sweeps}") - run()
        run(*[f"monitor {each}" for each in names], f"update {sweeps}", "coda *")
        return np.loadtxt(folder / "CODAchain1.txt", usecols=1).reshape(-1, sweeps).T, seconds
