"""Draw hull.png, the picture in the README."""

from pathlib import Path

import matplotlib.pyplot as plt

import fastars

sampler = fastars.ARS(lambda x: (-(abs(x) ** 3) / 3, -x * abs(x)), start=(-1.2, 0.9), rng=3)
figure, axes = plt.subplots(1, 3, figsize=(11, 3), sharey=True, layout="constrained")
for ax, size in zip(axes, (0, 10, 99_990), strict=True):
    x = sampler.rvs(size)
    sampler.plot(ax, samples=x if size > 10 else None)
    ax.set(title=f"{sampler.stats.accepted:,} draws, {sampler.stats.evaluations} evaluations", ylim=(0, 0.75))
    ax.legend(loc="upper right")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90, metadata={"Software": None})
