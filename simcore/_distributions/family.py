"""What the rest of simcore needs to know of a family of distributions, in each of its roles.

Unless they say otherwise, the functions here end with the family's standard arguments.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Function = Callable[..., Any]


def as_given(*arguments: Any) -> tuple[Any, ...]:
    return arguments


@dataclass(frozen=True)
class Draw:
    """The family under [draws], where it may have two standard arguments at most.

    Attributes:
        allows: Whether finite arguments are in range. It is @inline and uses only operators, so
            that it also takes arrays.
        sample: Compiled. It begins with the stream and the lanes that are to draw.
        reads_frame: Whether `sample` begins with the frame, the tables and the draw's number
            in place of the stream.
        counts_first: Whether its first argument must be a whole number.
        certain: Its value where it can have only one, and otherwise NaN.
        widened: Arguments that SciPy takes, in place of those that leave no spread.
    """

    allows: Function
    sample: Function
    reads_frame: bool = False
    counts_first: bool = False
    certain: Function = lambda *arguments: math.nan
    widened: Function = as_given


@dataclass(frozen=True)
class Wait:
    """The family as a dwell or a delay. It must also be a `Draw`.

    Attributes:
        tail: The exponential rate at which the chance of still waiting falls in the end.
        corners: The times at which a continuous law's chance of still waiting is not smooth.
        shortfall: From a time of at least 0, the integral of the distribution function up to
            it. It takes arrays. Every family with a `law` needs one.
    """

    tail: Function = lambda *arguments: math.inf
    corners: Function = lambda *arguments: []
    shortfall: Function | None = None


@dataclass(frozen=True)
class Report:
    """The family under [observations], where it may have any number of arguments.

    Attributes:
        needs: What `allows` asks, in words.
        allows: Compiled. Whether the arguments are in range.
        sample: Compiled. It begins with the stream and the lanes that are to draw.
        log_density: Compiled. It begins with the report.
        shared: Compiled. Terms that `log_density` leaves out, from the report and all arguments
            but the first. These are most often the same in all runs, and then worked out once.
        scaled: From a weekday's factor, the arguments with that effect on the mean.
        trials: Whether its first argument is a whole number of trials.
        positive: Whether it is continuous, and its reports are above 0 unless their mean is 0.
        log_tails: For a continuous family, the log chances of a report up to a finite value and
            above it. It takes arrays.
    """

    needs: str
    allows: Function
    sample: Function | None
    log_density: Function
    shared: Function | None = None
    scaled: Function | None = lambda factor, first, *rest: (first * factor, *rest)
    trials: bool = False
    positive: bool = False
    log_tails: Function | None = None


@dataclass(frozen=True)
class AsPrior:
    """The family as a prior.

    Attributes:
        log_density: As an expression. It begins with the value. A flat family needs none.
        low, high: The ends of its support.
        signed: The arguments, however spelled, that need not be above 0.
        flat: Whether its arguments only give bounds. It is flat in the logarithm if `logarithmic`.
        in_order: Whether unnamed arguments mean the first form, although there are several.
        needs: What makes its standard arguments positive, in words, if those given may not.
    """

    log_density: Function | None = None
    low: float = 0.0
    high: float = math.inf
    signed: tuple[str, ...] = ()
    flat: bool = False
    logarithmic: bool = False
    in_order: bool = False
    needs: str = ""


@dataclass(frozen=True)
class Family:
    """A family has the roles that are not None.

    Attributes:
        name: Its own, or that of the family of which it is a special case.
        arguments: The names of its standard arguments.
        forms: For each way to spell it, the standard arguments from those given, which are numbers
            or expressions. A family with one form takes unnamed arguments too.
        moments: The mean and the variance, from arrays.
        law: The frozen distribution of SciPy. It begins with the module `scipy.stats`, which is
            slow to import. A draw without one takes its first argument, or a listed value.
        whole: Whether its values are whole numbers.
        listed: In place of the forms, reads values and probabilities from a call and a scope.
    """

    name: str
    arguments: tuple[str, ...]
    forms: Mapping[tuple[str, ...], Any]
    moments: Function | None = None
    law: Function | None = None
    whole: bool = False
    listed: Function | None = None
    draw: Draw | None = None
    wait: Wait | None = None
    report: Report | None = None
    prior: AsPrior | None = None

    def frozen(self, *arguments: Any) -> Any:
        from scipy import stats

        assert self.law
        return self.law(stats, *arguments)
