"""The guard against a swing that does not die away.

It follows the command from one turning point to the next: a leg. Legs that keep time make a
train. A load that swings makes a train too, but one that keeps its size. The loop's own swing
grows or fades at a steady rate, until a limit holds it.
"""

import math

from lfc_rt.runtime.loop.guards.watching import LINGER, Record, helper, lagged, post
from lfc_rt.runtime.shared.alarms import record

TURNS = 6
"""Turning points in a train before it is judged. With the legs before them, about four swings."""
DYING = -0.06
"""The logarithm of the size falls faster than this, for each leg, at a damping ratio over 0.02."""
TREND, CERTAINTY = 0.1, 6.0
"""A train's size has changed if it did so by this share, and by this many standard errors."""
ABOVE_BACKGROUND = 4.0
"""Times the usual size of the legs that keep no time."""

# A train is followed through three lags, since noise hides a slow swing and a lag a fast one.
_TRAIN = record(
    "command ace falling extreme extreme_time turn turn_time leg duration period "
    "ace_low ace_high ace_swing load_low load_high load_swing limited held_legs "
    "level last_level recent background turns sum moment squares"
)
OSCILLATION = record("", fast=_TRAIN, middle=_TRAIN, slow=_TRAIN)


@helper
def watch_oscillation(memory: Record, seen: Record, settings: Record, alarm: Record) -> None:
    _follow(memory.fast, 0.0, seen, settings, alarm)
    _follow(memory.middle, 0.25, seen, settings, alarm)
    _follow(memory.slow, 2.5, seen, settings, alarm)


@helper
def _follow(train: Record, lag: float, seen: Record, settings: Record, alarm: Record) -> None:
    if not train.turn_time:
        train.command = train.extreme = train.turn = seen.command
        train.turn_time = train.extreme_time = seen.time
        train.ace = seen.ace
        _start_ranges(train, seen)
    train.command = lagged(train.command, seen.command, seen.span, lag)
    train.ace = lagged(train.ace, seen.ace, seen.span, lag)
    train.ace_low, train.ace_high = min(train.ace_low, train.ace), max(train.ace_high, train.ace)
    train.load_low, train.load_high = (
        min(train.load_low, seen.load),
        max(train.load_high, seen.load),
    )
    train.limited = max(train.limited, seen.limited)

    retreat = train.command - train.extreme if train.falling else train.extreme - train.command
    if retreat < 0:
        train.extreme, train.extreme_time = train.command, seen.time
    on_time = seen.time - train.turn_time <= 3 * train.duration + 2 * settings.dt
    if retreat > max(settings.swing / 5, 0.25 * train.leg if on_time else 0.0):
        size = _turn(train, seen, settings)
        if _is_the_loops_own(train, size, settings):
            post(alarm, seen.time, LINGER + 6 * train.period, train.period, size, train.ace_swing)


@helper
def _start_ranges(train: Record, seen: Record) -> None:
    train.ace_low = train.ace_high = train.ace
    train.load_low = train.load_high = seen.load


@helper
def _turn(train: Record, seen: Record, settings: Record) -> float:
    """End a leg, and return the swing's size: the mean of two legs, in which a drift cancels."""
    leg, duration = abs(train.extreme - train.turn), train.extreme_time - train.turn_time
    size: float = (leg + train.leg) / 2
    period = duration + train.duration
    in_time = abs(period - train.period) <= 0.2 * period + 1.01 * settings.dt
    even = abs(duration - train.duration) <= 0.5 * period + 0.01 * settings.dt
    if not (in_time and even and abs(leg - train.leg) < size):
        train.turns = train.sum = train.moment = train.squares = train.held_legs = 0.0
        train.background += (leg - train.background) / 20
    level = math.log(max(size, 1e-12))
    train.recent = (level - train.last_level) / 2
    train.level, train.last_level = level, train.level
    train.sum += level
    train.moment += train.turns * level
    train.squares += level * level
    train.turns += 1
    held = train.limited or leg >= 0.6 * seen.slew * duration
    train.held_legs = train.held_legs + 1 if held else 0.0
    if train.falling:
        train.ace_swing = train.ace_high - train.ace_low
        train.load_swing = train.load_high - train.load_low
        _start_ranges(train, seen)
    train.leg, train.duration, train.period, train.limited = leg, duration, period, 0.0
    train.turn, train.turn_time = train.extreme, train.extreme_time
    train.extreme, train.extreme_time, train.falling = train.command, seen.time, 1 - train.falling
    return size


@helper
def _is_the_loops_own(train: Record, size: float, settings: Record) -> bool:
    turns = train.turns
    if max(size, train.ace_swing / 3) < settings.swing or train.load_swing > size / 2:
        return False
    # Given time, noise and a wandering load will also keep time and grow for a few turns.
    proven = turns >= 2 * TURNS and size > 2 * ABOVE_BACKGROUND * train.background
    clear = size >= 1.5 * settings.swing or proven
    held = train.held_legs >= 4
    if turns < TURNS:
        return bool(held and clear and turns >= 3 and train.recent > DYING / 6)
    # A straight line through the logarithms of the sizes.
    spread = turns * (turns * turns - 1) / 12
    slope = (train.moment - train.sum * (turns - 1) / 2) / spread
    scatter = (train.squares - train.sum**2 / turns - slope**2 * spread) / (turns - 2)
    changes = abs(slope) * turns > TREND and slope**2 * spread > CERTAINTY**2 * scatter
    goes_on = train.recent / slope > 0.7
    stands_out = clear and size > ABOVE_BACKGROUND * train.background
    lasts = (held or size >= settings.steady_swing) and train.recent > DYING
    return bool(slope > DYING and ((changes and goes_on and stands_out) or lasts))
