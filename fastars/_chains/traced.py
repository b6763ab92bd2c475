"""Chains on a traced model. Their warm-up tunes the steps, drops the moves that do not pay, and learns further axes."""

import functools
from importlib import import_module
from math import inf, isfinite, nan
from time import perf_counter
from typing import NoReturn

import numpy as np

from .._errors import DensityValueError, ImproperDensityError
from .._graph.nodes import TraceError
from .._kernels.chains.predictors import log_density, refresh
from .._kernels.chains.state import IMPROPER, ModelChain
from .._kernels.chains.sweep import FARTHEST, run_model
from .._kernels.family.proposals import seed_drawer
from .._model.conditionals import whole_density
from .._model.model import STATE, Joint, Model
from .._model.moves import DESIGN_AXES, LEARNED_AXES, MOST_AXES, OWN_AXES, Moves, dense
from .._model.passes import METHODS, LoadedPass, Memory, Plan, all_plans, plans_for
from .._runtime.arguments import Array
from .._runtime.threads import UNSHOWN, Poll, Progress, Task, run_tasks
from .base import FLAT, SPREADING, Chains, Draws, check_width
from .edges import Value, check_edges
from .independence import Proposal, fit_proposal, scheduled

_CHUNK_SECONDS = 0.05  # between looks at Ctrl-C and at the progress bar
_SHORTEST_WARMUP, _USUAL_WARMUP, _EXTRA_WINDOWS = 300, 1_000, 20
_RUNAWAY, _RUNAWAY_WINDOWS = 100.0, 60  # the growth of a step in one window, and the windows to reach 10^150 so
_SLOW, _SLUGGISH = 0.9, 0.5  # the correlation of successive draws that calls for learned axes, and that joins them
_WORTH_AN_AXIS = 4.0  # its variance over that which the coordinates' own steps have along it
_AXES_BUDGET = 20_000  # rows that learned axes may read in a sweep, beside twice those of all other moves
_TOLERANCE = 1e-6  # between the graph and the function, of their size; and at least 1e-4
_HUGE = 1e8
_SHORTEST_TRIAL = 30  # sweeps, by which independence steps are judged
DIFFERS = "it acts differently when traced"
_NOTHING = np.empty(0)


def _improper(where: str) -> ImproperDensityError:
    advice = "Give it a proper prior, or a domain."
    return ImproperDensityError(f"{where}: the density does not fall off, so its integral is infinite. {advice}")


class _Chain(Memory):
    def __init__(self, owner: "TracedChains", start: Array) -> None:
        super().__init__()
        model, own, self.poll = owner.model, ModelChain(), Poll()
        self.own, self.pace, self.passes = own, 1.0, list[LoadedPass]()
        self.state = self.point(own.state, np.r_[start, np.zeros(model.length - model.size)])
        self.theta = self.state[: model.size]
        self.point(own.lower, model.parameters.lower)
        self.point(own.upper, model.parameters.upper)
        ends = [np.c_[shares[:, 0], shares[:, -1] + 1].ravel() for shares in model.parameters.simplexes]
        self.point(own.shares, np.concatenate([np.empty(0, np.int64), *ends]))
        self.point(own.offsets, model.offset[model.size :])
        for name, array in owner.columns.items():
            self.point(getattr(own.columns, name), array)
        self.load(own.whole, owner.whole, {STATE: self.state}, self.poll)
        refresh(own)

    def follow(self, plans: list[Plan]) -> None:
        """The passes that it has already keep their tuning."""
        known = {each.plan: each for each in self.passes}
        self.passes = [known.get(plan) or LoadedPass(plan, self.state, self.poll) for plan in plans]
        self.point(self.own.passes, np.array([each.address for each in self.passes], np.int64))

    def propose_from(self, proposal: Proposal | None) -> None:
        own = self.own.proposal
        own.steps = own.accepted = 0
        if proposal:
            own.steps, own.period = proposal.steps, proposal.period
            self.point(own.centre, proposal.centre)
            self.point(own.root, proposal.root)
            self.point(own.inverse_root, import_module("scipy.linalg").lapack.dtrtri(proposal.root, lower=True)[0])

    def run(self, out: Array, values: Array, thin: int, kept: np.ndarray, poll: Poll, bar: Progress) -> None:
        done = 0
        while done < len(out) and not self.own.fault:
            count, began = min(max(int(self.pace / thin), 1), len(out) - done), perf_counter()
            run_model(self.own, count, thin, kept, out[done:], values[done:])
            self.pace = min(count * thin * _CHUNK_SECONDS / (perf_counter() - began + 1e-6), 64 * self.pace)
            done += count
            bar.advance(count * thin)
            poll(0.0, 0)


class TracedChains(Chains):
    """Raises `TraceError` if the function cannot be traced, or once it differs from its graph."""

    def __init__(self, joint: Joint, starts: Array, compared: bool = True) -> None:
        super().__init__(joint)
        model = self.model = Model(joint)
        self.whole = whole_density(model)
        columns = model.matrix[model.size :].tocsc()
        places = columns.indices.astype(np.int64) + model.size
        self.columns = {"starts": columns.indptr.astype(np.int64), "places": places, "rates": columns.data}
        self.proposal: Proposal | None = None
        self.chains = [_Chain(self, start) for start in starts]
        self.first_plans = all_plans(model)
        self._learned: tuple[np.ndarray, Array] | None = None  # some coordinates, and axes in them
        self._follow(self.first_plans)
        if compared:
            self._compare(self.chains[:1])

    def _follow(self, plans: list[Plan]) -> None:
        self.plans = plans
        for chain in self.chains:
            chain.follow(plans)

    def _propose_from(self, proposal: Proposal | None) -> None:
        self.proposal = proposal
        for chain in self.chains:
            chain.propose_from(proposal)

    def cost(self) -> int:
        """Of a sweep, roughly, in the operations of a compiled function."""
        return sum(4 * (5 * plan.entries + 20 * plan.moves.size + 100 * plan.colours.size) for plan in self.plans)

    def seed(self, key: Array, round_: int) -> None:
        for i, chain in enumerate(self.chains):
            seed_drawer(chain.own.drawer, key, round_ * len(self.chains) + i, 0)
            chain.own.sweeps = 0

    def formula(self) -> Value:
        """The graph's value at any place."""
        spare = _Chain(self, self.chains[0].theta)

        def value(theta: Array) -> float:
            spare.theta[:] = theta
            refresh(spare.own)
            return log_density(spare.own)

        return value

    def _compare(self, chains: list[_Chain]) -> None:
        for chain in chains:
            own, theirs = log_density(chain.own), self.joint.value(chain.theta)
            if not (isfinite(theirs) and abs(own - theirs) <= _TOLERANCE * max(abs(theirs), 100.0)):
                self._check_runaway(chain, theirs)
                raise TraceError(f"{DIFFERS}: it gives {theirs!r} where its trace gives {own!r}")

    def _check_runaway(self, chain: _Chain, value: float) -> None:
        """As with separated data. Far out the trace cancels, and that noise has held the chain."""
        parameters, is_huge = self.model.parameters, abs(chain.theta) > _HUGE
        farther = np.where(is_huge, chain.theta * _HUGE**2, chain.theta)
        if is_huge.any() and np.all((parameters.lower < farther) & (farther < parameters.upper)):
            if self.joint.value(farther) > value - 1.0:
                raise _improper(f"In chain {self.chains.index(chain)}, {parameters.names(np.flatnonzero(is_huge))}")

    def _run(
        self, out: Array, values: Array, thin: int, kept: np.ndarray, gain: float, threads: int, bar: Progress
    ) -> None:
        def make_worker(poll: Poll) -> Task:
            def run(i: int) -> None:
                (chain := self.chains[i]).own.gain = gain
                chain.run(out[i], values[i] if values.size else values, thin, kept, poll, bar)
                if chain.own.fault:
                    self._fail(i)

            return run

        run_tasks(len(self.chains), threads, make_worker)

    def _fail(self, number: int) -> NoReturn:
        chain, parameters = self.chains[number], self.model.parameters
        fault, chain.own.fault = chain.own.fault, 0
        direction = self.plans[chain.own.failed_pass].moves.directions[:, [chain.own.failed_move]].toarray().ravel()
        moved = np.flatnonzero(abs(direction) > 1e-6 * abs(direction).max())
        where, step = f"In chain {number}, {parameters.names(moved)}", chain.own.failed_step
        if fault == IMPROPER:
            raise _improper(where)
        if self.plans[chain.own.failed_pass].moves.kind == OWN_AXES:
            self._confirm_nan(chain.theta, int(moved[0]), step * direction[moved[0]])
        if (value := chain.theta[moved[0]] + step * direction[moved[0]]) and abs(value) < 1e-100:
            raise ImproperDensityError(f"{where}: it has run to {value:.3g}, so the integral near 0 seems infinite.")
        place = f"at {float(value)!r}" if step == step else f"beside {chain.theta[moved[0]]}"
        raise DensityValueError(
            f"{where}: logpdf is nan {place}, where the density has not died out. If it lives on part of the line, "
            "give the parameter a domain, or return -inf outside."
        )

    def _confirm_nan(self, theta: Array, j: int, step: float) -> None:
        """Before the function is blamed for a NaN of its trace. A step of NaN stands for any value of an integer."""
        parameters = self.model.parameters
        if not (step and (step == step or parameters.discrete[j])):
            return
        values = [theta[j] + step] if step == step else np.arange(parameters.lower[j] + 0.5, parameters.upper[j])
        for x in values:
            try:
                if not self.joint.value(np.r_[theta[:j], x, theta[j + 1 :]]) < inf:
                    return
            except (ArithmeticError, ValueError):
                return
            except IndexError as error:
                raise IndexError(f"At {parameters.name(j)} = {x:g}: {error}. Give it a narrower domain.") from error
        raise TraceError(f"its trace is NaN for a value of {parameters.name(j)} at which it is not")

    def run(self, draws: int, thin: int, kept: np.ndarray, threads: int, bar: Progress) -> Draws:
        out = np.empty((len(self.chains), draws, kept.size))
        values, done = np.empty(out.shape[:2]) if self.joint.parameters.named else _NOTHING, 0
        while done < draws:  # with a look at the function each time that the run has grown eightfold
            part = slice(done, done := 8 * done + 1_000)
            self._run(out[:, part], values[:, part] if values.size else values, thin, kept, 0.0, threads, bar)
            self._compare(self.chains)
        return Draws(out, values)

    # The warm-up

    def default_warmup(self) -> int:
        return _SHORTEST_WARMUP

    def warm_up(self, sweeps: int | None, threads: int, bar: Progress) -> None:
        """Without a number of sweeps, it goes on while learning axes seems to help."""
        rows = np.bincount(self.model.matrix.indices, minlength=self.model.size) * self.model.is_free
        watched = np.sort(np.argsort(-rows, kind="stable")[: min(MOST_AXES, np.count_nonzero(rows))])
        asked = sweeps is not None
        total, spent = _SHORTEST_WARMUP if sweeps is None else sweeps, 0

        def window(length: int, gain: float) -> Array:
            nonlocal spent
            draws = np.empty((len(self.chains), length, watched.size))
            self._run(draws, _NOTHING, 1, watched, gain, threads, bar if spent < total else UNSHOWN)
            spent += length
            return draws

        first, last = min(total // 3, 100), min(total // 6, 100)
        for _ in range(1 if asked else _RUNAWAY_WINDOWS):  # until steps stop growing, or show that there is no end
            before = self._movement(self.plans)
            window(first // 2, 0.4)
            if not np.any(self._movement(self.plans) > _RUNAWAY**2 * np.maximum(before, 1.0)):
                break
        window(first - first // 2, 0.1)
        if first >= 20:
            self._drop_what_does_not_pay()
        length, spreads, extra = min(total - first - last, 150), np.full(watched.size, inf), _EXTRA_WINDOWS
        draws = np.empty((0, 0, watched.size))
        while length > 0:
            draws, before = window(length, 0.1), spreads
            spreads, is_slow = draws.std(axis=1).mean(axis=0), length >= 20 and self._learn_axes(draws, watched)
            spreading = np.any(spreads > SPREADING * before) and (extra := extra - 1) >= 0
            room = total - spent - last if asked else is_slow * max(_USUAL_WARMUP - spent, bool(spreading) * length)
            length = min(room, length * 3 // 2, 2_000)
        if last >= _SHORTEST_TRIAL and watched.size == self.model.size:
            self._propose_from(fit_proposal(self.model, self.plans, draws))
        earlier = self.thetas()
        check_width(self.model.parameters, final := window(last, 0.03), watched)
        check_edges(self.joint, np.concatenate([self.thetas(), earlier]), False, self.formula(), is_traced=True)
        if self.proposal:  # that was its trial. Those draws, which are nearly independent, improve it
            acceptance = min(chain.own.proposal.accepted for chain in self.chains) / last
            better = fit_proposal(self.model, self.plans, np.concatenate([draws, final], axis=1))
            self._propose_from(better and scheduled(better, acceptance, self.model, self.plans))
        self._compare(self.chains[:1])

    def _movement(self, plans: list[Plan]) -> Array:
        """The mean square by which these passes move each coordinate in a sweep."""
        made = np.zeros(self.model.size)
        for plan in plans:
            scales = np.median([chain.passes[self.plans.index(plan)].tuning["scale"] for chain in self.chains], axis=0)
            made += plan.moves.directions.power(2) @ np.minimum(scales, FARTHEST) ** 2
        return made

    def _drop_what_does_not_pay(self) -> None:
        """The axes of a design replace its coefficients' own, unless a prior pins some, as a horseshoe does."""
        if axes := [each for each in self.plans if each.moves.kind == DESIGN_AXES]:
            singles = [each for each in self.plans if each.moves.kind == OWN_AXES]
            theirs, own = self._movement(axes), self._movement(singles)
            if np.median(theirs[theirs > 0] / own[theirs > 0]) < 0.1:
                return self._follow([each for each in self.plans if each not in axes])
            idle = [each for each in singles if np.all(theirs[each.coordinates] > own[each.coordinates] / 4)]
            self._follow([each for each in self.plans if each not in idle])

    def _learn_axes(self, draws: Array, watched: np.ndarray) -> bool:
        """The long principal axes of the coordinates that mix slowly. False if none does."""
        centred = draws - draws.mean(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            spreads = np.sqrt(np.mean(centred**2, axis=(0, 1)))
            following = np.mean(centred[:, 1:] * centred[:, :-1], axis=(0, 1)) / spreads**2
        if not np.any(following > _SLOW):
            return False
        chosen = (following > _SLUGGISH) | (np.isin(watched, self._learned[0]) if self._learned else False)
        chosen = np.flatnonzero(chosen & (spreads > 0.0))
        chosen = np.sort(chosen[np.argsort(-following[chosen])[: draws[..., 0].size // 10]])
        standard = (centred[..., chosen] / spreads[chosen]).reshape(-1, chosen.size)
        _, sizes, axes = np.linalg.svd(standard / np.sqrt(len(standard)), full_matrices=False)
        given_others = 1 / np.sum((axes / np.maximum(sizes, FLAT)[:, None]) ** 2, axis=0)
        plans = [each for each in self.plans if each.moves.kind != LEARNED_AXES]
        affordable = (
            (2 * sum(each.entries for each in plans) + _AXES_BUDGET) // sum(each.rows for each in self.model.factors)
            if self.model.factors
            else 0
        )
        worthy = np.flatnonzero(sizes**2 > _WORTH_AN_AXIS * axes**2 @ given_others)[: max(affordable, 1)]
        if worthy.size:
            self._learned = watched[chosen], (axes[worthy] * sizes[worthy, None] * spreads[chosen]).T
            self._follow(plans + self._learned_plans())
        return True

    def _learned_plans(self) -> list[Plan]:
        return (
            plans_for(self.model, Moves(LEARNED_AXES, dense(*self._learned, self.model.size))) if self._learned else []
        )

    # What a Posterior keeps

    def steps(self) -> dict[str, str]:
        made = {}
        for name, place in self.model.parameters.places.items():
            kinds: dict[str, dict[str, None]] = {}
            for plan in self.plans:
                if np.any((plan.coordinates >= place.start) & (plan.coordinates < place.stop)):
                    kinds.setdefault(METHODS[plan.method], {})[plan.moves.kind] = None
            made[name] = "; ".join(f"{method} {', '.join(each)}" for method, each in kinds.items())
            made[name] += "; independence steps on all parameters" * bool(self.proposal)
        return made

    def thetas(self) -> Array:
        return np.array([chain.theta for chain in self.chains])

    def tuning(self) -> dict[str, object]:
        return {
            "passes": [plan in self.plans for plan in self.first_plans],
            "learned": self._learned,
            "proposal": self.proposal and list(self.proposal),
            "scales": [[each.tuning["scale"].copy() for each in chain.passes] for chain in self.chains],
        }

    def resume(self, tuning: dict[str, object]) -> bool:
        match tuning:
            case {"passes": list(used), "learned": None | tuple() as learned, "scales": list(scales)}:
                self._learned = learned
                plans = [
                    plan for plan, is_used in zip(self.first_plans, used, strict=False) if is_used
                ] + self._learned_plans()
                if len(used) == len(self.first_plans) and [each.moves.size for each in plans] == list(
                    map(len, scales[0])
                ):
                    self._follow(plans)
                    for chain, own in zip(self.chains, scales, strict=True):
                        for loaded, values in zip(chain.passes, own, strict=True):
                            loaded.tuning["scale"] = values
                    if isinstance(proposal := tuning.get("proposal"), list):
                        self._propose_from(Proposal(*proposal))
                    return True
        self._learned = None
        return False


def formula_on_demand(joint: Joint, start: Array) -> Value:
    """The graph's value at any place, or NaN if there is no graph. The first call traces."""

    @functools.cache
    def formula() -> Value:
        try:
            return TracedChains(joint, start[None], compared=False).formula()
        except TraceError:
            return lambda _: nan

    return lambda theta: formula()(theta)
