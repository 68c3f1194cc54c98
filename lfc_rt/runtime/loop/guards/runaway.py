"""The guard against an ACE that grows as the command works against it.

ACE also grows after a load step, but ever more slowly; and in an overload, but with the command
standing still. In a runaway it grows in proportion to the command's travel, and ever faster. So
the travel is cut into stages, each longer than the last, and the stages are compared.
"""

from firmware_bridge.compiling import inline
from lfc_rt.runtime.loop.guards.watching import LINGER, Record, post
from lfc_rt.runtime.shared.alarms import record

STAGE = 1.4
"""Each stage multiplies the travel by this."""
LEAST_GAIN, MOST_GAIN = 0.25, 4.0
"""What a pu of command can do to ACE. It is 1 on a rig whose bias and scales are right."""
SURGE = 6.0
"""Seconds. The start of a load ramp also makes ACE grow ever faster, but not for this long."""

_MOMENT = record("time ace command load")
# `stage` is where the present stage began, `first` where ACE began to follow the command, and
# `surge` where it began to gather speed. `stop` is where the command met its limit.
RUNAWAY = record(
    "sign peak origin rate duration gain following surging doubling",
    stage=_MOMENT,
    first=_MOMENT,
    surge=_MOMENT,
    stop=_MOMENT,
)


@inline
def watch_runaway(memory: Record, seen: Record, settings: Record, alarm: Record) -> None:
    ace = memory.sign * seen.smooth_ace
    if ace <= 0.7 * memory.peak:
        memory.sign = 1.0 if seen.smooth_ace > 0 else -1.0
        memory.peak, memory.origin = abs(seen.smooth_ace), seen.smooth_command
        memory.rate = memory.following = memory.surging = memory.doubling = memory.stop.time = 0.0
        _note(memory.stage, seen)
        return
    memory.peak = max(memory.peak, ace)
    if seen.spent and memory.following >= 3:
        found = _stopped_with_the_command(memory, seen, settings)
    else:
        memory.stop.time = 0.0
        found = _ended_a_stage(memory, seen, settings) and _gathers_speed(memory, seen, settings)
    if found:
        first = memory.first
        moved, grown = seen.smooth_command - first.command, seen.smooth_ace - first.ace
        post(alarm, seen.time, LINGER, seen.time - first.time, moved, grown)
    if alarm.standing:
        alarm.until = seen.time + LINGER


@inline
def _note(moment: Record, seen: Record) -> None:
    moment.time, moment.ace = seen.time, seen.smooth_ace
    moment.command, moment.load = seen.smooth_command, seen.load


@inline
def _copy(moment: Record, other: Record) -> None:
    moment.time, moment.ace = other.time, other.ace
    moment.command, moment.load = other.command, other.load


@inline
def _ended_a_stage(memory: Record, seen: Record, settings: Record) -> bool:
    stage, sign = memory.stage, memory.sign
    moved = sign * (stage.command - seen.smooth_command)
    before = sign * (memory.origin - stage.command)
    if moved < max(min(settings.growth, seen.room) / 50, (STAGE - 1) * before):
        return False
    grown, duration = sign * (seen.smooth_ace - stage.ace), seen.time - stage.time
    rate, gain = grown / duration, grown / moved
    follows = (
        LEAST_GAIN < gain < MOST_GAIN
        and rate > 0.9 * memory.rate
        and sign * (stage.load - seen.load) < grown / 2
    )
    surges = follows and rate > 1.1 * memory.rate and gain > 0.85 * memory.gain
    if not memory.following:
        _copy(memory.first, stage)
    if not memory.surging:
        _copy(memory.surge, stage)
    memory.following = memory.following + 1 if follows else 0.0
    memory.surging = memory.surging + 1 if surges else 0.0
    memory.doubling = memory.doubling + 1 if surges and duration < 1.05 * memory.duration else 0.0
    memory.rate, memory.gain, memory.duration = rate, gain, duration
    _note(stage, seen)
    return True


@inline
def _gathers_speed(memory: Record, seen: Record, settings: Record) -> bool:
    """Stages that take no longer, though each is larger, are exponential growth: no ramp's."""
    seconds = seen.time - memory.surge.time
    lasting = memory.surging >= 3 and seconds >= SURGE
    exponential = memory.doubling >= 4 and seconds >= SURGE / 3
    return bool((lasting or exponential) and memory.peak >= settings.growth)


@inline
def _stopped_with_the_command(memory: Record, seen: Record, settings: Record) -> bool:
    """At the limit a runaway stops growing and stays. An overload grows on, or comes back."""
    stop, first, sign = memory.stop, memory.first, memory.sign
    if not stop.time:
        _note(stop, seen)
    waited = seen.time - stop.time
    if waited < max(SURGE / 2, 2 * settings.dt):
        return False
    since = sign * (seen.smooth_ace - stop.ace)
    grown = sign * (seen.smooth_ace - first.ace)
    moved = sign * (first.command - seen.smooth_command)
    _note(stop, seen)
    far = memory.peak >= min(settings.growth, seen.room / 4)
    return bool(far and abs(since) < 0.2 * memory.rate * waited and 0.4 < grown / moved < 2.5)
