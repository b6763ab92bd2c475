"""Speed, as ratios to peers that are timed in turn within one run. See `docs/performance.md`."""
