"""States a long horizon over folded frequencies, so that nothing is stored for every period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lpmdp.model.folding import Folding
from lpmdp.model.periods import Periods
from lpmdp.questions.criteria import posed
from lpmdp.questions.expressions import Expression, Limit, only_period
from lpmdp.questions.horizon import is_worth_a_loop
from lpmdp.questions.limits import Row, SideConstraints, side_of
from lpmdp.questions.problem import Problem
from lpmdp.questions.question import Question
from lpmdp.questions.terms import Average, Ends, Reaches, Share, Term

# Up to this many pairs over all periods, the full tables cost too little to matter.
MANY_PAIRS = 200_000


@dataclass(frozen=True, eq=False)
class LongHorizon:
    """A horizon whose first block of pairs stands for all periods but the last.

    Attributes:
        problem: Its arrays by pair have the two blocks, and `reward` then the rest of the folded x.
        side: The limits' rows over the folded x.
    """

    problem: Problem
    limits: Sequence[Limit]
    side: SideConstraints

    @property
    def folding(self) -> Folding:
        """The map from x by period to the folded x."""
        assert self.problem.folding is not None
        return self.problem.folding

    @property
    def start(self) -> np.ndarray:
        """The chance of each state in the first period."""
        return self.problem.start[: self.folding.periods.once.n_states]


def long_horizon(question: Question, limits: Sequence[Limit]) -> LongHorizon | None:
    """Return the folded form, if the horizon is large and all that is asked of it can be folded."""
    terms = [term for limit in limits for term in _without_its_period(limit).parts]
    if not _is_large(question) or not _can_fold(question, terms):
        return None
    horizon = question.horizon or 0
    problem = replace(
        posed(replace(question, horizon=2), terms), question=question, horizon=horizon
    )
    once, series = problem.source.dynamics, _Series(problem)
    side = side_of(problem, limits, series.row)
    periods = Periods(once, horizon, question.factor)
    folding = Folding(periods, 2, np.array(series.parts).reshape(-1, once.n_pairs))
    side = replace(side, n_pairs=folding.size, rows=[_resized(r, folding.size) for r in side.rows])
    reward = np.pad(problem.reward, (0, folding.size - len(problem.reward)))
    return LongHorizon(replace(problem, reward=reward, folding=folding), limits, side)


def _without_its_period(limit: Limit) -> Expression:
    timed = only_period(limit.expression)
    return limit.expression if timed is None else timed[1]


def _is_large(question: Question) -> bool:
    horizon = question.horizon or 0
    return horizon > 2 and horizon * question.mdp.n_pairs > MANY_PAIRS


def _can_fold(question: Question, of_limits: list[Term]) -> bool:
    """Return whether every term is the same in all periods but the last."""

    def repeats(term: Term) -> bool:
        if isinstance(term, Average):
            return repeats(term.measure)
        if isinstance(term, Share):
            return "period" not in term.condition
        return isinstance(term, str | Ends | Reaches)

    def is_free_of_the_horizon(term: Term) -> bool:
        if isinstance(term, Ends | Reaches):
            return question.factor == 1
        return repeats(term) and not isinstance(term, Average) and term not in question.mdp.ratios

    once = question.mdp.dynamics
    if question.fleet is not None or (of_limits and not is_worth_a_loop(once)):
        return False
    goal = question.goal
    is_plain = goal is None or (not goal.per and all(map(is_free_of_the_horizon, goal.terms)))
    return is_plain and all(map(repeats, of_limits))


class _Series:
    """Collects the amounts that limits read period by period.

    Attributes:
        parts: The gains and the losses of each, apart, so that a row's size is that of its terms.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._horizon = problem, problem.horizon or 0
        self._known: list[tuple[np.ndarray, list[tuple[int, float]]]] = []
        self.parts: list[np.ndarray] = []

    def row(self, amounts: np.ndarray, period: int) -> sparse.csr_array:
        """Return the row that gives the level of these amounts in a period."""
        same = (s for known, s in self._known if known is amounts or np.array_equal(known, amounts))
        if (signed := next(same, None)) is None:
            signed, own = [], amounts[: self._problem.source.n_pairs]
            for sign in (1.0, -1.0):
                if (part := np.maximum(sign * own, 0.0)).any():
                    signed.append((len(amounts) + len(self.parts) * self._horizon, sign))
                    self.parts.append(part)
            self._known.append((amounts, signed))
        columns = np.array([first + period for first, _ in signed], np.intp)
        weights = np.array([sign for _, sign in signed]) / self._problem.weight_of(period)
        width = len(amounts) + len(self.parts) * self._horizon
        return sparse.csr_array((weights, columns, [0, len(columns)]), (1, width))


def _resized(row: Row, width: int) -> Row:
    def resized(part: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((part.data, part.indices, part.indptr), (1, width))

    return replace(row, top=resized(row.top), per=None if row.per is None else resized(row.per))
