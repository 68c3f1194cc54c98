"""What a run shows on standard error: a live panel in a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from firmware_bridge.arrays import Floats
from lfc_rt.runtime.shared.plan import Plan
from lfc_rt.runtime.shared.rows import Column
from lfc_rt.runtime.side.events import Event

REDRAW_EVERY = 0.25
LINE_EVERY = 5.0
TREND_SECONDS, TREND_POINTS = 30.0, 120
MOST_TRENDS = 6
_BARS = "▁▂▃▄▅▆▇█"
_COLOURS = {"auto": "green", "hold": "yellow", "manual": "cyan", "tripped": "red"}


class View:
    """It draws from its own thread, since a terminal can block for as long as it likes."""

    def __init__(self, plan: Plan, status: Callable[[], dict[str, Any]]) -> None:
        self._plan, self._status = plan, status
        self._events: deque[Event] = deque(maxlen=200)
        self._trend: deque[Floats] = deque(maxlen=TREND_POINTS)
        self._ticks_per_point = max(TREND_SECONDS / TREND_POINTS / plan.rows.dt, 1.0)
        self._last_point = -1.0
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)
        if plan.display != "none":
            self._thread.start()

    def add(self, rows: Floats, events: list[Event]) -> None:
        self._events.extend(events)
        if len(rows):
            points = rows[:, Column.TICK] // self._ticks_per_point
            fresh = np.diff(points, prepend=self._last_point) > 0
            self._trend.extend(rows[fresh, : self._plan.rows.command.stop])
            self._last_point = points[-1]

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(1.0)

    def _show(self) -> None:
        # The terminal may have gone, which is no reason to stop recording.
        with suppress(OSError):
            self._draw() if self._plan.display == "live" else self._print()

    def _moments(self) -> Iterator[list[str]]:
        """Yield the new events' lines at every redraw, and once more at the end."""
        closed = False
        while not closed:
            closed = self._closed.wait(REDRAW_EVERY)
            events = [self._events.popleft() for _ in range(len(self._events))]
            yield [f"{e['time']:9.2f} s  {e['event']}: {e['message']}" for e in events]

    def _print(self) -> None:
        last = time.monotonic()
        for lines in self._moments():
            if time.monotonic() - last >= LINE_EVERY and "time" in (status := self._status()):
                last = time.monotonic()
                values = [_listed(name, status[name]) for name in ("frequency", "ace", "commands")]
                state = f"{status['time']:9.2f} s  {status['state']}"
                lines.append("  ".join([state, *values, _health(status)]))
            for line in lines:
                print(line, file=sys.stderr, flush=True)

    def _draw(self) -> None:
        console = Console(stderr=True)
        with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
            for lines in self._moments():
                for line in lines:
                    console.print(Text(line))
                if "time" in (status := self._status()):
                    live.update(panel(self._plan, status, list(self._trend), console.width))
                    live.refresh()


def panel(plan: Plan, status: dict[str, Any], trend: list[Floats], width: int) -> RenderableType:
    layout, history = plan.rows, np.array(trend).reshape(-1, plan.rows.command.stop)
    table = Table.grid(padding=(0, 2))
    for justify in ("left", "right", "left"):
        table.add_column(justify=justify, no_wrap=True)
    groups = (
        ("Δf", "Hz", "frequency", layout.frequency),
        ("ACE", "pu", "ace", layout.ace),
        ("command", "pu", "commands", layout.command),
    )
    labels = min(max(len(name) for name in layout.commands) + len("command "), width // 3)
    for label, unit, key, columns in groups:
        named = list(zip(status[key].items(), history[:, columns].T, strict=True))
        for (name, value), past in named[:MOST_TRENDS]:
            line = Text(_sparkline(past, max(width - labels - 20, 4)), "blue")
            table.add_row(Text(f"{label} {name}"[:labels]), f"{_number(value)} {unit}", line)
    colour = _COLOURS.get(status["state"], "white")
    head = Text.assemble(
        (f" {status['state'].upper()} ", f"bold reverse {colour}"),
        f"  t = {status['time']:.1f} s   {status['controller']}, gain set {status['gains']}",
        (f"   bad sample: {status['fault']}" if status["fault"] else "", "yellow"),
    )
    terms = [_listed(name, dict(enumerate(values))) for name, values in status["terms"].items()]
    timing = [
        f"{name[:-3].replace('_', ' ')} p50 {each['p50']:.0f}, p99 {each['p99']:.0f} µs"
        for name in ("lateness_us", "round_trip_us")
        if (each := status[name])["p50"] is not None
    ]
    foot = Text("\n".join([*terms, "   ".join(timing), _health(status)]), "dim")
    return Panel(Group(head, table, foot), title=Text(plan.title), border_style=colour)


def _sparkline(values: Floats, width: int) -> str:
    shown = values[np.linspace(0, len(values) - 1, min(len(values), width)).astype(int)]
    good = shown[np.isfinite(shown)]
    if not good.size:
        return ""
    levels = (shown - good.min()) / (np.ptp(good) or 1.0) * (len(_BARS) - 1)
    return "".join(_BARS[round(level)] if np.isfinite(level) else " " for level in levels)


def _number(value: float | None) -> str:
    return "—" if value is None else f"{value:+.5f}"


def _listed(name: str, values: dict[Any, float | None]) -> str:
    more = " …" if len(values) > MOST_TRENDS else ""
    return f"{name} {' '.join(map(_number, list(values.values())[:MOST_TRENDS]))}{more}"


def _health(status: dict[str, Any]) -> str:
    names = ("overruns", "link_errors", "lost_rows")
    return ", ".join(f"{name.replace('_', ' ')} {status[name]}" for name in names)
