"""A policy's chain over a horizon: values by a pass back, and frequencies by a pass forward."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lpmdp.chains.chain import Chain
from lpmdp.chains.residuals import Values
from lpmdp.model.dynamics import Dynamics
from lpmdp.model.periods import Periods
from lpmdp.progress import Clock


def chain_under(
    dynamics: Dynamics, shares: np.ndarray, clock: Clock | None = None, is_slow: bool = False
) -> Chain:
    """Return the chain of the policy that gives each pair this share of its state's time."""
    if isinstance(dynamics, Periods):
        return PeriodChain(dynamics, shares, clock or Clock())
    return Chain(dynamics.under(shares), clock, is_slow)


def frequencies_by_period(
    periods: Periods, shares_in: Callable[[int], np.ndarray], start: np.ndarray, clock: Clock
) -> Iterator[np.ndarray]:
    """Yield the x of each period in turn, under the policy that has these shares in it."""
    once, time = periods.once, start
    for t in range(periods.horizon):
        clock.tick()
        yield (x := time[once.pair_state] * shares_in(t))
        time = periods.going_on * once.arrivals(x)


@dataclass(frozen=True, eq=False)
class PeriodPolicy:
    """A policy in a byte or two for each state and period, and a list of exceptions.

    Attributes:
        actions: By period and state, the place of its action among the state's pairs.
        pairs, shares: In rising order, the pairs of states that do otherwise, and their shares.
    """

    periods: Periods
    actions: np.ndarray
    pairs: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))
    shares: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def states(self) -> np.ndarray:
        """The state of each of `pairs`."""
        once = self.periods.once
        t, own = np.divmod(self.pairs, once.n_pairs)
        return t * once.n_states + once.pair_state[own]

    @property
    def random_choices(self) -> int:
        """The number of actions that are taken, over all periods, beyond one in each state."""
        return int(np.count_nonzero(self.shares)) - int(
            np.count_nonzero(np.diff(self.states, prepend=-1))
        )

    def pairs_in(self, t: int) -> tuple[np.ndarray, np.ndarray]:
        """Return those of `pairs` that are in a period, by their number within it, and `shares`."""
        width = self.periods.once.n_pairs
        span = slice(*self.pairs.searchsorted([t * width, (t + 1) * width]))
        return self.pairs[span] - t * width, self.shares[span]

    def shares_in(self, t: int) -> np.ndarray:
        """Return the share of every pair of a period."""
        once, (listed, own) = self.periods.once, self.pairs_in(t)
        choice, shares = once.pair_start[:-1] + self.actions[t], np.zeros(once.n_pairs)
        shares[choice] = 1.0
        shares[choice[once.pair_state[listed]]] = 0.0
        shares[listed] = own
        return shares

    def taken(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every pair that is taken, in rising order, and its share."""
        pairs, shares = [], []
        for t in range(self.periods.horizon):
            own = np.flatnonzero(every := self.shares_in(t))
            pairs.append(own + t * len(every))
            shares.append(every[own])
        return np.concatenate(pairs), np.concatenate(shares)

    def following(self, amounts: Iterable[tuple[int, np.ndarray]]) -> "PeriodPolicy":
        """Return the policy that takes each period's pairs in proportion to its amounts.

        Every period is given, in any order. A state that has none keeps its entry of `actions`.
        """
        once, actions, pairs, shares = self.periods.once, self.actions.copy(), [], []
        for t, x in amounts:
            state = once.pair_state[taken := np.flatnonzero(x > 0)]
            actions[t, state] = taken - once.pair_start[state]
            mixed = taken[np.bincount(state)[state] > 1]
            pairs.append(t * once.n_pairs + mixed)
            shares.append(x[mixed] / once.state_sums(x)[once.pair_state[mixed]])
        order = np.argsort(listed := np.concatenate(pairs))
        return PeriodPolicy(self.periods, actions, listed[order], np.concatenate(shares)[order])

    def contested(self, frequencies: Iterable[np.ndarray], count: int) -> "PeriodPolicy":
        """Return `actions`, mixed with the `count` other pairs that these x by period use most."""
        once, discount = self.periods.once, 1.0
        found, least = np.zeros((4, 0)), 0.0
        for t, x in enumerate(frequencies):
            own = (once.pair_start[:-1] + self.actions[t])[once.pair_state]
            uses, discount = x / discount, max(discount * self.periods.going_on, 1e-300)
            others = np.flatnonzero((uses > least) & (own != np.arange(len(x))))
            shares = x[others] / once.state_sums(x)[once.pair_state[others]]
            new = uses[others], shares, others + t * len(x), own[others] + t * len(x)
            found = np.hstack([found, new])
            if found.shape[1] > count:
                found = found[:, np.argpartition(-found[0], count)[:count]]
                least = found[0].min()
        rivals, (own, owner) = found[2].astype(np.intp), np.unique(found[3], return_inverse=True)
        pairs = np.concatenate([rivals, own.astype(np.intp)])
        shares = np.concatenate([found[1], np.maximum(1 - np.bincount(owner, found[1]), 0.0)])
        order = np.argsort(pairs)
        return replace(self, pairs=pairs[order], shares=shares[order])


class PeriodChain(Chain):
    """A chain that never returns to a state, so that it needs no linear system."""

    n_classes, mixes_slowly = 0, False

    def __init__(self, periods: Periods, shares: np.ndarray, clock: Clock) -> None:
        self._periods, self._shares, self._clock = periods, periods.by_period(shares), clock

    @cached_property
    def dynamics(self) -> Dynamics:  # type: ignore[override]
        """The policy's own rates, copied for each period."""
        return self._periods.under(self._shares.ravel())

    def values(
        self, reward: np.ndarray, accuracy: float, guess: np.ndarray | None = None
    ) -> Values:
        """Return the value of each state, exact but for rounding."""
        periods, once = self._periods, self._periods.once
        values = periods.by_period(reward.astype(float))
        last = np.flatnonzero(values.any(axis=1)).max(initial=0)
        for t in reversed(range(last)):
            self._clock.tick()
            later = once.state_sums(self._shares[t] * once.expected(values[t + 1]))
            values[t] += periods.going_on * later
        return Values(np.zeros(len(reward)), values.ravel())

    def occupation(self, start: np.ndarray) -> np.ndarray:
        """Return the discounted chance of each state."""
        periods, once = self._periods, self._periods.once
        time = periods.by_period(start.astype(float))
        for t in range(periods.horizon - 1):
            self._clock.tick()
            x = time[t][once.pair_state] * self._shares[t]
            time[t + 1] += periods.going_on * once.arrivals(x)
        return time.ravel()

    transient_time = occupation

    def vouch_for(self, time: np.ndarray) -> None:
        """Accept the frequencies: they are sums of products, in which nothing cancels."""


class FoldedChain(PeriodChain):
    """Stands for a chain of which only the folded frequencies were kept."""

    def __init__(self) -> None:
        pass
