"""Linear expressions in measures, ratios of two of them, and the limits made by comparing them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, NoReturn

from lpmdp.errors import ModelError
from lpmdp.model.syntax import normalised, parse
from lpmdp.questions.terms import Average, Ends, InPeriod, Reaches, Share, Term, Terms


@dataclass(frozen=True, eq=False)
class Expression:
    """The sum of `terms`, divided by the sum of `per` if that is given, plus `constant`."""

    terms: Terms = field(default_factory=dict)
    constant: float = 0.0
    per: Terms | None = None

    # Makes a NumPy number on the left hand over to these operators.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Expression":
        other = _expression(other)
        if self.terms and other.terms and self.per != other.per:
            _nonlinear("a ratio can be added only to a number")
        terms = dict(self.terms)
        for name, weight in other.terms.items():
            terms[name] = terms.get(name, 0.0) + weight
        return Expression(terms, self.constant + other.constant, self.per or other.per)

    def __mul__(self, other: Any) -> "Expression":
        other = _expression(other)
        if self.terms and other.terms:
            _nonlinear("two measures cannot be multiplied")
        factor, rest = (other.constant, self) if self.terms else (self.constant, other)
        terms = {name: weight * factor for name, weight in rest.terms.items()}
        return Expression(terms, rest.constant * factor, rest.per)

    def __truediv__(self, other: Any) -> "Expression":
        other = _expression(other)
        if not other.terms:
            if other.constant == 0:
                raise ModelError("it divides by zero.")
            return self * (1 / other.constant)
        if self.per or other.per or self.constant or other.constant:
            _nonlinear("a ratio divides one sum of measures by another, with no constants")
        return Expression(self.terms, per=other.terms)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: Any) -> "Expression":
        return self + -_expression(other)

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __le__(self, other: Any) -> "Limit":
        return _compare(self, "<=", _expression(other))

    def __ge__(self, other: Any) -> "Limit":
        return _compare(self, ">=", _expression(other))

    def __eq__(self, other: Any) -> "Limit":  # type: ignore[override]
        return _compare(self, "==", _expression(other))

    def __lt__(self, other: Any) -> NoReturn:
        raise ModelError("a strict inequality has no optimum; write <= or >=.")

    __gt__ = __lt__

    def in_period(self, period: int) -> "Expression":
        """Return the expression in one period of a horizon, not discounted.

        Args:
            period: The period's number. The first is 0.

        Returns:
            An expression for a limit, an objective or a frontier's axis.

        Raises:
            ModelError: The expression holds a chance or an average, which belong to no period.
        """
        number = _period(period)
        return _wrapped(self, lambda term: InPeriod(term, number), "a period")

    @property
    def parts(self) -> list[Term]:
        """Every term, above the line or below it."""
        return [*self.terms, *(self.per or ())]

    def __repr__(self) -> str:
        text = _sum_text(self.terms)
        if self.per:
            parts = (self.terms, self.per)
            texts = [
                _sum_text(p) if list(p.values()) == [1] else f"({_sum_text(p)})" for p in parts
            ]
            text = " / ".join(texts)
        if self.constant or not text:
            text = f"{text} + {self.constant:.12g}".removeprefix(" + ").replace("+ -", "- ")
        return text


@dataclass(frozen=True, eq=False)
class Limit:
    """A side constraint: lower <= expression <= upper. Comparing expressions makes one.

    Attributes:
        periods: The first and last period in each of which it must hold, with None for the
            horizon's last. A limit on the whole process has None.
        is_percent: Whether it was written with a percentage.
    """

    name: str
    expression: Expression
    lower: float = -math.inf
    upper: float = math.inf
    periods: tuple[int, int | None] | None = None
    is_percent: bool = False

    def each_period(self, first: int = 0, last: int | None = None) -> "Limit":
        """Return the limit for each period of a horizon on its own, not discounted.

        Args:
            first: The first period in which it holds. Periods are numbered from 0.
            last: The last one. The default is the horizon's last.

        Returns:
            A limit that has a row, a level and a shadow price for each of those periods.

        Raises:
            ModelError: The periods are out of order, or the limit is on a chance or an average.
        """
        periods = _period(first), None if last is None else _period(last)
        if periods[1] is not None and periods[1] < periods[0]:
            raise ModelError(f"period {last} comes before period {first}.")
        self.expression.in_period(first)  # refuses what belongs to no period
        return replace(self, periods=periods)

    def named(self, name: str) -> "Limit":
        """Return the limit under the name that results will show.

        Args:
            name: Any text.

        Returns:
            A copy of the limit.

        Raises:
            ModelError: The name is empty, or is not text.
        """
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"a limit's name must be text, not {name!r}.")
        return replace(self, name=name)

    def __bool__(self) -> NoReturn:
        # Python would keep only one half of `1 <= x <= 2`, or of `a and b`.
        raise ModelError(
            f"{self.name!r} is a limit, not true or false. Give limits in a list, and write "
            "a two-sided one as text, such as '1 <= stock <= 2'."
        )

    def __repr__(self) -> str:
        return f"Limit({self.name!r})"


def measure(name: str) -> Expression:
    """Return a measure as a term of a limit: `measure("stock") + 2 * measure("backlog") <= 3`.

    Args:
        name: A measure or ratio of the model, or "reward" or "cost" for its own objective.

    Returns:
        An expression. A comparison gives a limit, and its `.named("space")` gives that a name.

    Raises:
        ModelError: The name is not text.
    """
    if not isinstance(name, str):
        raise ModelError(f"a measure's name must be text, not {name!r}.")
    return Expression({name: 1.0})


def share(condition: str) -> Expression:
    """Return the time for which a condition holds, counted as the reward is.

    Args:
        condition: Text about states and decisions, such as "backlog > 5 and accept".

    Returns:
        An expression. It is a share of time only under the long-run average, or inside `average`.

    Raises:
        ModelError: The condition cannot be read.
    """
    return Expression({Share(_condition(condition)): 1.0})


def average(expression: Expression | str) -> Expression:
    """Return an expression per unit of the time that counts, under any criterion.

    Under a discount, time is discounted too. Under `until`, this is the expected total over the
    expected duration.

    Args:
        expression: A measure's name, or a sum of measures and shares.

    Returns:
        An expression, as in `average(share("state == 'new'")) >= 0.9`.

    Raises:
        ModelError: The expression is a ratio, a chance or an average.
    """
    inner = measure(expression) if isinstance(expression, str) else _expression(expression)
    if inner.per:
        raise ModelError("a ratio is the same per unit of time, so write it without average.")
    return _wrapped(inner, Average, "an average")


def ends(condition: str) -> Expression:
    """Return the chance of stopping, by `until` or at the horizon, where a condition holds.

    Args:
        condition: Text about states, such as "stock == 0".

    Returns:
        An expression, which is not discounted.

    Raises:
        ModelError: The condition cannot be read.
    """
    return Expression({Ends(_condition(condition)): 1.0})


def reaches(goal: str, avoiding: str | None = None) -> Expression:
    """Return the chance of ever being in a state where a condition holds.

    Args:
        goal: Text about states, such as "purse == 0".
        avoiding: States that must not come before the goal. One that is both counts as a goal.

    Returns:
        An expression, which is not discounted.

    Raises:
        ModelError: A condition cannot be read.
    """
    bad = None if avoiding is None else _condition(avoiding)
    return Expression({Reaches(_condition(goal), bad): 1.0})


def _condition(text: Any) -> str:
    if not isinstance(text, str):
        raise ModelError(f"a condition must be text such as 'stock == 0', not {text!r}.")
    return normalised(parse(text))


def _period(period: Any) -> int:
    if not isinstance(period, Integral) or isinstance(period, bool) or int(period) < 0:
        raise ModelError(f"a period is a whole number from 0, not {period!r}.")
    return int(period)


def _wrapped(whole: Expression, wrap: Callable[[str | Share], Term], outer: str) -> Expression:
    """Return an expression with each of its measures put inside another term."""

    def wrapped(term: Term) -> Term:
        if not isinstance(term, str | Share):
            raise ModelError(f"{term} cannot be taken over {outer}: only measures and shares can.")
        return wrap(term)

    top, per = ({wrapped(t): w for t, w in part.items()} for part in (whole.terms, whole.per or {}))
    return Expression(top, whole.constant, per or None)


def only_period(whole: Expression) -> tuple[int, Expression] | None:
    """If all terms are of one period, return that, and the expression that is taken in it."""
    timed: dict[Term, InPeriod] = {t: t for t in whole.parts if isinstance(t, InPeriod)}
    periods = {term.period for term in timed.values()}
    if len(periods) != 1 or timed.keys() != set(whole.parts):
        return None
    top: Terms = {timed[term].measure: weight for term, weight in whole.terms.items()}
    per: Terms = {timed[term].measure: weight for term, weight in (whole.per or {}).items()}
    return periods.pop(), Expression(top, whole.constant, per or None)


def _compare(left: Expression, sense: str, right: Expression) -> Limit:
    name = f"{left} {sense} {right}"
    if not left.terms:
        left, right, sense = right, left, {"<=": ">=", ">=": "<=", "==": "=="}[sense]
    if not left.terms:
        raise ModelError("it names no measure.")
    moved = left - right
    bound = 0.0 - moved.constant
    if not all(map(math.isfinite, (bound, *moved.terms.values(), *(moved.per or {}).values()))):
        raise ModelError(f"the numbers in {name!r} must be finite.")
    lower, upper = -math.inf if sense == "<=" else bound, math.inf if sense == ">=" else bound
    return Limit(name, replace(moved, constant=0.0), lower, upper)


def _expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if not isinstance(value, Real):
        raise ModelError(f"a limit is made of measures and numbers, and {value!r} is neither.")
    return Expression(constant=float(value))


def _nonlinear(cause: str) -> NoReturn:
    raise ModelError(f"it is not linear: {cause}.")


def _sum_text(terms: Terms) -> str:
    shown_weights = {1.0: "", -1.0: "-"}
    parts = [f"{shown_weights.get(w, f'{w:.12g} * ')}{name}" for name, w in terms.items()]
    return " + ".join(parts).replace("+ -", "- ")
