"""This module estimates how long a search will take, and tells the user before it starts."""

from .._progress import LONG, duration_text, say
from .._spelling import counted
from ..engine.plan import Plan
from ..engine.runner import Runner
from ..engine.scan import pass_cost
from ..engine.screen import Screen
from ..uneven.residuals import is_uneven

# A search is assumed to make this many passes over the grid. Pure noise needs one, and a bright source two or three.
# It also allows for a machine that is busy or slower than the one which the costs were timed on.
_PASSES = 2.2
# Unevenly sampled data take this many times as many passes, since red noise adds a pass.
_UNEVEN_PASSES = 2.0
# Judging the peaks takes about this many nanoseconds per point, between the costs for pure noise and for a signal.
_JUDGING_COST = 1700.0
# An estimate may be too low, so it is announced once it exceeds this fraction of `LONG`.
_ANNOUNCED_FRACTION = 0.5


def seconds_for(plan: Plan, runner: Runner, keeps_powers: bool = False, share: float = 1.0) -> float:
    """Return the estimated seconds that a search takes, or has left if only a `share` of its first pass remains."""
    engine, judging = plan.engine, _JUDGING_COST * sum(series.time.size for series in plan.engine.segments)
    passes = share * engine.cost(plan.grid) * (1 if keeps_powers else _PASSES * _UNEVEN_PASSES)
    if keeps_powers:
        return passes / runner.cores / 1e9
    if passes > 0.1 * _ANNOUNCED_FRACTION * LONG * 1e9:  # A shorter search is not worth checking for a quicker screen.
        screen, count = (Screen(), _PASSES * _UNEVEN_PASSES) if is_uneven(plan) else (plan.screen, _PASSES)
        passes = share * count * pass_cost(engine, screen, plan.grid)
    return (passes / runner.cores + judging) / 1e9


def announce(plan: Plan, runner: Runner, keeps_powers: bool = False, share: float = 1.0) -> None:
    """Log the estimated duration of a search, if it is long."""
    if (seconds := seconds_for(plan, runner, keeps_powers, share)) > _ANNOUNCED_FRACTION * LONG:
        length = duration_text(seconds)
        say(f"This search of {plan.grid.size:.2g} trials will take about {length} on {counted(runner.cores, 'core')}.")
