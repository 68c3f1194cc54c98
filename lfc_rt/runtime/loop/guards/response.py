"""The guard against a command that moves far while the rig does not.

A sound loop that follows a load ramp looks the same: ACE stands, and the command travels. So the
guard also wants a sign that no ramp gives, or else a very long travel.
"""

from firmware_bridge.compiling import inline
from lfc_rt.runtime.loop.guards.watching import LINGER, Record, post
from lfc_rt.runtime.shared.alarms import record

ANSWER = 0.2
"""ACE has answered if it moved by this share of the command's travel."""
BEYOND_A_RAMP = 4.0
"""Times `travel`: taken to be more than a load changes in one steady ramp."""
WAIT = 8.0
"""Seconds at the limit in which a ramp would have shown itself."""

# `time`, `ace`, `command` and `load` are those of the moment since which ACE has not answered.
RESPONSE = record(
    "sign origin lead time ace command load area stop_time stop_ace "
    "reading still_time still_command longest_still"
)


@inline
def watch_response(memory: Record, seen: Record, settings: Record, alarm: Record) -> None:
    frozen = _frozen(memory, seen, settings)
    ace = memory.sign * seen.smooth_ace
    if ace <= 0:
        memory.sign = 1.0 if seen.smooth_ace > 0 else -1.0
        memory.origin, memory.lead = seen.smooth_command, 0.0
        _start(memory, seen)
        return
    memory.lead = max(memory.lead, ace - abs(seen.smooth_command - memory.origin) / 2)
    moved = memory.sign * (memory.command - seen.smooth_command)
    if abs(seen.smooth_ace - memory.ace) > ANSWER * abs(moved) + settings.travel / 100:
        _start(memory, seen)
        return
    memory.area += ace * seen.span
    seconds = seen.time - memory.time
    usual = memory.area / seconds
    stayed = _stayed_at_the_limit(memory, seen, settings, moved)
    if ace < 0.7 * usual or memory.sign * (memory.load - seen.load) > moved / 2:
        return
    # A ramp builds ACE up while the command moves. Here ACE came first.
    sudden = 0.9 * ace < memory.lead < 3 * ace and moved > 3 * ace
    if frozen or stayed or moved >= settings.travel * (1.0 if sudden else BEYOND_A_RAMP):
        post(alarm, seen.time, LINGER, seconds, -memory.sign * moved, seen.smooth_ace)
    if alarm.standing:
        alarm.until = seen.time + LINGER


@inline
def _start(memory: Record, seen: Record) -> None:
    memory.time, memory.ace = seen.time, seen.smooth_ace
    memory.command, memory.load = seen.smooth_command, seen.load
    memory.area = memory.stop_time = 0.0


@inline
def _frozen(memory: Record, seen: Record, settings: Record) -> bool:
    """Say whether ACE has been the very same number for far longer than it ever was."""
    still = seen.time - memory.still_time
    if seen.ace != memory.reading or not memory.still_time:
        if memory.still_time:
            memory.longest_still = max(memory.longest_still, still)
        memory.reading, memory.still_time, memory.still_command = seen.ace, seen.time, seen.command
        return False
    far = abs(seen.command - memory.still_command) >= min(settings.travel, seen.room) / 3
    return bool(far and still > max(10 * memory.longest_still, WAIT / 2))


@inline
def _stayed_at_the_limit(memory: Record, seen: Record, settings: Record, moved: float) -> bool:
    """When the command stops at its limit, a ramp drives ACE on at the pace that it had."""
    if not memory.stop_time:
        if seen.spent:
            memory.stop_time, memory.stop_ace = seen.time, seen.smooth_ace
        return False
    waited = seen.time - memory.stop_time
    if waited < max(WAIT, 3 * settings.dt) or moved < min(settings.travel, seen.room / 8):
        return False
    expected = moved / (memory.stop_time - memory.time + settings.dt) * waited
    return bool(abs(seen.smooth_ace - memory.stop_ace) < ANSWER * min(expected, moved))
