"""Side constraints in the form that solvers read: rows over the frequencies x and variables z.

    A x + B z <= b, or == b          lower <= z <= upper

A limit on a ratio, top / per <= c, is the row (top - c · per) x <= 0. A row is scaled by -1
if it was written with >=. Only Pyomo variables that a user added appear in z.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from lpmdp.errors import ModelError
from lpmdp.model.input_warnings import warn
from lpmdp.model.sizes import require_memory
from lpmdp.questions.expressions import Limit, average, only_period
from lpmdp.questions.misreadings import limit_warning, percent_warning
from lpmdp.questions.problem import Problem
from lpmdp.questions.reading import read_limit, split_periods
from lpmdp.tolerances.evaluation import ROUNDING
from lpmdp.tolerances.questions import BAN_SIZE, SAME_COEFFICIENT

Constraints = Iterable[Limit | str] | Mapping[str, Limit | str] | Limit | str | None
Collected = list[Limit | str] | dict[str, Limit | str]
# Given amounts by pair and a period, returns the row of their level in that period.
PeriodRow = Callable[[np.ndarray, int], sparse.csr_array]

_BYTES_PER_ROW = 3000


@dataclass(frozen=True, eq=False)
class Row:
    """One side of a limit, as the user wrote it: (top · x + extra · z) / (per · x) vs `bound`.

    Attributes:
        name: The limit's name. The two sides of a two-sided limit share it.
        subject: What is limited, for messages.
        top: A matrix with one row, and a column per pair.
        per: The same for the denominator, if it is a ratio.
        extra: Coefficients of the user's variables, by number.
        unit: What the level is, such as "a mean" or "a chance".
        series: If the row is about one period, the name of the limit as written, and that period.
        warning: A sentence on how the limit may differ from the one that was meant.
    """

    name: str
    subject: str
    sense: str
    bound: float
    top: sparse.csr_array
    per: sparse.csr_array | None = None
    extra: Mapping[int, float] = field(default_factory=dict)
    unit: str = ""
    series: tuple[str, int] | None = None
    warning: str | None = None

    @property
    def sign(self) -> float:
        """What the row is multiplied by to read as <= or ==."""
        return -1.0 if self.sense == ">=" else 1.0

    @property
    def bottom(self) -> np.ndarray | None:
        """The denominator as an array over all pairs, if it is a ratio."""
        return None if self.per is None else self.per.toarray()[0]

    @property
    def coefficients(self) -> sparse.csr_array:
        """The row over pairs, with a ratio multiplied out."""
        if self.per is None:
            return self.top
        used = np.union1d(self.top.indices, self.per.indices)
        top, per = np.zeros((2, len(used)))
        top[np.searchsorted(used, self.top.indices)] = self.top.data
        per[np.searchsorted(used, self.per.indices)] = self.per.data
        own = as_row(difference(top, self.bound * per))
        return sparse.csr_array((own.data, used[own.indices], own.indptr), self.top.shape)

    def among(self, pairs: np.ndarray) -> "Row":
        """Return the row over these pairs alone."""
        per = None if self.per is None else self.per[:, pairs]
        return replace(self, top=self.top[:, pairs], per=per)

    def level(self, x: np.ndarray, z: np.ndarray) -> float:
        """Return the left-hand side; NaN for a ratio whose denominator is zero."""
        top = (self.top @ x).item() + sum(weight * z[k] for k, weight in self.extra.items())
        bottom = self.divisor(x)
        return top / bottom if bottom else math.nan

    def divisor(self, x: np.ndarray) -> float:
        """Return the denominator of a ratio, and 1 for any other row."""
        return 1.0 if self.per is None else (self.per @ x).item()


@dataclass(frozen=True)
class Variable:
    """A user's own variable, with its coefficient in the maximised objective."""

    name: str
    lower: float
    upper: float
    reward: float = 0.0


@dataclass(frozen=True, eq=False)
class SideConstraints:
    """Everything that is added to the plain LP.

    Attributes:
        offset: A constant in the maximised objective.
        sums_to_one: Whether Σ x = 1, so that a constant may be taken from both sides of a row.
    """

    n_pairs: int
    rows: Sequence[Row] = ()
    variables: Sequence[Variable] = ()
    offset: float = 0.0
    sums_to_one: bool = False

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A: a row per side constraint and a column per pair."""
        if not self.rows:
            return sparse.csr_array((0, self.n_pairs))
        return sparse.vstack([row for row, _ in self._stated], format="csr")

    @cached_property
    def _stated(self) -> list[tuple[sparse.csr_array, float]]:
        """Each row's coefficients and bound, in the form that keeps the most digits."""
        stated = []
        for row in self.rows:
            entries, bound = (
                row.sign * row.coefficients,
                row.sign * row.bound * (row.per is None),
            )
            if self.sums_to_one and bound:
                # A fill rate of 0.999999 is held as a shortfall of 0.000001.
                edge = min(entries.min(), entries.max(), key=lambda end: abs(end - bound))
                if abs(edge - bound) < 0.1 * abs(bound):
                    entries = as_row(difference(entries.toarray()[0], edge))
                    bound = float(difference(bound, edge))
                    if bound and row.sense != "==":  # what was its last digit is now in plain view
                        bound += ROUNDING * abs(edge)
            stated.append((entries, bound))
        return stated

    @cached_property
    def extra(self) -> sparse.csr_array:
        """B: a row per side constraint and a column per user's variable."""
        if not self.variables:
            return sparse.csr_array((len(self.rows), 0))
        matrix = sparse.lil_array((len(self.rows), len(self.variables)))
        for number, row in enumerate(self.rows):
            for variable, weight in row.extra.items():
                matrix[number, variable] = row.sign * weight
        return matrix.tocsr()

    @cached_property
    def bounds(self) -> np.ndarray:
        """b: the right-hand sides."""
        return np.array([bound for _, bound in self._stated], float)

    @cached_property
    def is_ban(self) -> np.ndarray:
        """Which rows hold only if some pairs are never used."""
        return np.array(
            [
                not bound
                and not row.extra
                and (entries.min() >= 0 or (row.sense == "==" and entries.max() <= 0))
                for row, (entries, bound) in zip(self.rows, self._stated, strict=True)
            ],
            bool,
        )

    @cached_property
    def banned(self) -> np.ndarray:
        """Which pairs those rows rule out."""
        return abs(self.matrix[self.is_ban]).sum(axis=0) > 0

    @cached_property
    def smallest(self) -> np.ndarray:
        """The least coefficient of each row that is not zero, or 1 if it has none."""
        sizes = (abs(entries.data[entries.data != 0]) for entries, _ in self._stated)
        return np.array([size.min() if size.size else 1.0 for size in sizes])

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)

    @cached_property
    def is_equality(self) -> np.ndarray:
        """Which rows hold with ==."""
        return np.array([row.sense == "==" for row in self.rows], bool)

    @cached_property
    def variable_rewards(self) -> np.ndarray:
        """The coefficients of z in the maximised objective."""
        return np.array([variable.reward for variable in self.variables], float)

    @property
    def names(self) -> list[str]:
        """The name of each limit, once, in order."""
        return list(dict.fromkeys(row.name for row in self.rows))

    def excess(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return A x + B z - b."""
        return self.matrix @ x + self.extra @ z - self.bounds

    def sizes(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return the size of the terms in each row, against which its rounding is judged."""
        terms = self._magnitudes @ x + (abs(self.extra) @ abs(z) if self.variables else 0.0)
        return np.maximum(terms, np.where(self.is_ban, BAN_SIZE * self.smallest, abs(self.bounds)))

    @cached_property
    def _last_digits(self) -> np.ndarray:
        """The rounding of each bound as written. It matters where a row is held as a shortfall."""
        written = np.spacing(np.array([abs(row.bound) for row in self.rows], float))
        return np.where(self.bounds == 0, 0.0, written)

    def violation(self, x: np.ndarray, z: np.ndarray, as_written: bool = False) -> float:
        """Return the most by which any row is broken, relative to its size.

        `as_written` forgives a bound's last digit, for a policy that cannot randomise to meet it.
        """
        excess = self.excess(x, z)
        broken = np.where(self.is_equality, abs(excess), excess)
        if as_written:
            broken -= self._last_digits
        return float((broken[broken > 0] / self.sizes(x, z)[broken > 0]).max(initial=0.0))

    def only(self, names: Iterable[str]) -> "SideConstraints":
        """Return the side with these limits alone."""
        kept = set(names)
        return replace(self, rows=[row for row in self.rows if row.name in kept])


def as_row(values: np.ndarray) -> sparse.csr_array:
    """Return an array over pairs as a matrix with one row."""
    columns = np.flatnonzero(values)
    return sparse.csr_array((values[columns], columns, [0, len(columns)]), shape=(1, len(values)))


def difference(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    """Subtract, and take numbers that differ only by rounding, as 0.1 · 3 and 0.3 do, as equal."""
    difference = np.subtract(first, second)
    return np.where(abs(difference) <= SAME_COEFFICIENT * np.abs(first), 0.0, difference)


def sides_of(lower: float, upper: float) -> list[tuple[str, float]]:
    """Return the sense and bound of each row that a range needs."""
    if lower == upper:
        return [("==", lower)]
    return [
        (sense, bound) for sense, bound in ((">=", lower), ("<=", upper)) if abs(bound) < math.inf
    ]


def collected(constraints: Constraints) -> Collected:
    """Return any form of `constraints`, unread, as a list or a dict that can be used again."""
    if constraints is None or isinstance(constraints, Limit | str):
        return [] if constraints is None else [constraints]
    if isinstance(constraints, Mapping):
        return dict(constraints)
    if not isinstance(constraints, Iterable):
        raise ModelError(
            f"constraints must be a list of limits, not {constraints!r}: a limit is text such as "
            "'backlog <= 3'."
        )
    return list(constraints)


def read_limits(constraints: Constraints) -> list[Limit]:
    """Return the user's limits as a list, each with a name of its own."""
    constraints = collected(constraints)
    if isinstance(constraints, dict):
        return [_limit(given).named(name) for name, given in constraints.items()]
    limits: dict[str, Limit] = {}
    for limit in map(_limit, constraints):
        name, copies = limit.name, 1
        while name in limits:
            copies += 1
            name = f"{limit.name} ({copies})"
        limits[name] = limit.named(name)
    return list(limits.values())


def priced_reward(
    problem: Problem, side: SideConstraints, prices: np.ndarray, weight: float = 1.0
) -> np.ndarray:
    """Return r - λA. A `weight` of 0 leaves out r."""
    reward = problem.reward if weight else np.zeros(side.n_pairs)
    return reward - side.matrix.T @ prices if prices.any() else reward


def side_of(
    problem: Problem, constraints: Constraints, period_row: PeriodRow | None = None
) -> SideConstraints:
    """Return the rows of the user's limits. `period_row` is for frequencies that are folded."""
    rows: list[Row] = []
    period_row = period_row or partial(_period_row, problem)
    for limit in read_limits(constraints):
        if limit.periods == (0, None) and problem.fleet is not None and problem.horizon is None:
            # The LP keeps it on average, and the allocation keeps it in each period.
            limit = replace(limit, expression=average(limit.expression), periods=None)
        try:
            rows += (_rows_by_period if limit.periods else _rows)(problem, limit, period_row)
        except ModelError as error:
            raise ModelError(f"in the limit {limit.name!r}, {error}") from None
    for warning in dict.fromkeys(row.warning for row in rows if row.warning):
        warn(warning)
    return SideConstraints(
        problem.dynamics.n_pairs, rows, sums_to_one=problem.criterion == "average"
    )


def _rows(problem: Problem, limit: Limit, period_row: PeriodRow) -> Iterator[Row]:
    row_of: Callable[[np.ndarray], sparse.csr_array]
    if (timed := only_period(limit.expression)) is None:
        top, bottom = problem.fraction(limit.expression)
        series, row_of = None, as_row
    else:
        period, inner = timed
        problem.pairs_of(period)
        top, bottom = problem.without_terminal().fraction(inner)
        series, row_of = (limit.name, period), lambda amounts: period_row(amounts, period)
    check_denominator(bottom)
    subject, unit = str(limit.expression).replace("`", ""), problem.unit(limit.expression)
    warning = None if bottom is not None else limit_warning(problem, limit, top)
    per = None if bottom is None else row_of(bottom)
    for sense, bound in sides_of(limit.lower, limit.upper):
        yield Row(limit.name, subject, sense, bound, row_of(top), per, {}, unit, series, warning)


def _rows_by_period(problem: Problem, limit: Limit, period_row: PeriodRow) -> Iterator[Row]:
    """Yield the rows of a limit that holds in each period. Each has only that period's pairs."""
    first, last = limit.periods or (0, None)
    problem.pairs_of(first if last is None else last)
    top, bottom = problem.without_terminal().fraction(limit.expression)
    check_denominator(bottom)
    series, unit = split_periods(limit.name)[0], problem.unit(limit.expression.in_period(first))
    warning = percent_warning(problem, limit)
    periods = range(first, (problem.horizon or 0) if last is None else last + 1)
    require_memory(_BYTES_PER_ROW * len(periods), f"a row for each of {len(periods):,} periods")
    for period in periods:
        row = period_row(top, period)
        per = None if bottom is None else period_row(bottom, period)
        name, subject = (
            f"{text} in period {period}"
            for text in (series, str(limit.expression).replace("`", ""))
        )
        for sense, bound in sides_of(limit.lower, limit.upper):
            yield Row(name, subject, sense, bound, row, per, {}, unit, (series, period), warning)


def _period_row(problem: Problem, amounts: np.ndarray, period: int) -> sparse.csr_array:
    pairs = problem.pairs_of(period)
    own = as_row(amounts[pairs] / problem.weight_of(period))
    return sparse.csr_array((own.data, own.indices + pairs.start, own.indptr), (1, len(amounts)))


def check_denominator(bottom: np.ndarray | None) -> None:
    """Raise unless a ratio with this denominator can be multiplied out."""
    if bottom is not None and (bottom.min() < 0 or not bottom.any()):
        raise ModelError(
            "it divides by a measure that can be negative or is always zero, so it is not linear. "
            "Multiply it out yourself."
        )


def _limit(given: Any) -> Limit:
    if isinstance(given, str):
        return read_limit(given)
    if not isinstance(given, Limit):
        raise ModelError(
            f"a limit is text such as 'backlog <= 3', or lpmdp.measure('backlog') <= 3, not "
            f"{given!r}. Pyomo constraints go on lpmdp.formulate(mdp).model."
        )
    return given
