"""The files that make an export into firmware for one rig: an application, and all it needs."""

import math
from pathlib import Path

import firmware_bridge
from firmware_bridge.signals import CommandSignal, Measured, Tie
from lfc_rt.errors import InputError
from lfc_rt.export.controller import Export
from lfc_rt.export.spelling import Precision, inwards, number, source, table
from lfc_rt.rigs import Rig
from lfc_rt.runtime.wiring import Wired

PROTOCOL_SOURCES = Path(firmware_bridge.__file__).parent / "firmware"
_LONGEST_PATIENCE_MS = 2**31


def firmware_files(export: Export, rig: Rig, wired: Wired) -> dict[str, str]:
    shipped = [
        path
        for pattern in ("Makefile", "lfc_*.[ch]", "boards/*.c", "boards/*.ld", "examples/*.*")
        for path in sorted(PROTOCOL_SOURCES.glob(pattern))
    ]
    files = {
        f"firmware/{path.relative_to(PROTOCOL_SOURCES).as_posix()}": path.read_text("utf-8")
        for path in shipped
    }
    wiring = [_constants(export.dt, rig), _areas(export, rig), _commands(export, rig, wired)]
    inserts = {"generated_rig.h": "\n".join(wiring)}
    files["firmware/main.c"] = source("firmware/main.c", export.name, inserts)
    files["Makefile"] = (
        source("firmware/Makefile", export.name)
        .replace("@AREAS@", str(len(rig.signals.areas)))
        .replace("@COMMANDS@", str(len(export.channels)))
    )
    return files


def _constants(dt: float, rig: Rig) -> str:
    period_ms = round(dt * 1000)
    patience_ms = round(min(rig.settings.patience(dt) * 1000, _LONGEST_PATIENCE_MS))
    if not math.isclose(period_ms, dt * 1000):
        raise InputError(f"the firmware's clock counts whole milliseconds, and dt is {dt:g} s")
    if patience_ms < period_ms:
        raise InputError(f"{rig.name}: trip_after is shorter than the period of {dt:g} s")
    return (
        f"#define PERIOD_MS {period_ms}u\n"
        f"#define PATIENCE_MS {patience_ms}u\n"
        f"#define AREAS {len(rig.signals.areas)}\n"
        f"#define HAS_COUNTER {int(rig.signals.counter is not None)}\n"
    )


def _areas(export: Export, rig: Rig) -> str:
    areas, precision = rig.signals.areas, export.precision
    rows = []
    for area, share in zip(areas, rig.load_shares(), strict=True):
        frequency, tie, load = area.plausible()
        fields = {
            "bias": number(area.bias, precision),
            "load_share": number(share, precision),
            "frequency": _meter(area.frequency, 0.0, frequency, precision),
            "tie": _meter(area.tie, area.schedule, tie, precision),
            "load": _meter(area.load, 0.0, load, precision),
        }
        rows.append((area.name, fields))
    return table("area_wiring areas[AREAS]", rows)


def _meter(
    signal: Measured | None, schedule: float, plausible: tuple[float, float], precision: Precision
) -> str:
    sign = signal.sign if isinstance(signal, Tie) else 1
    gain, offset = (signal.scale * sign, signal.nominal * sign + schedule) if signal else (0, 0)
    return number([gain, offset, *plausible], precision)


def _commands(export: Export, rig: Rig, wired: Wired) -> str:
    areas = [area.name for area in rig.signals.areas]
    signals = [p.signal for p in rig.signals.outputs() if isinstance(p.signal, CommandSignal)]
    rows = []
    for k, (drive, signal) in enumerate(zip(rig.drives(), signals, strict=True)):
        low, high = inwards(signal.min, signal.max, "float")  # as on the wire
        values = {
            "share": wired.share[k],
            "min": low,
            "max": high,
            "safe": min(max(signal.safe, low), high),
            "slew": wired.slew[k],
            "nominal": signal.nominal,
            "scale": signal.scale,
        }
        fields = {field: number(value, "double") for field, value in values.items()}
        rows.append((str(drive), {"area": str(areas.index(drive.area)), **fields}))
    return table(f"command_wiring wiring[{export.name.upper()}_CHANNELS]", rows)
