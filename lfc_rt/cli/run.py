from typing import Annotated

from lfc_rt.cli.options import (
    Json,
    Out,
    argument,
    display,
    flag,
    option,
    with_groups,
)
from lfc_rt.cli.output import exit_if_failed, note, show, show_json, show_response, show_timing
from lfc_rt.cli.scenario_options import ScenarioOptions


@with_groups
def run(
    *,
    rig: Annotated[str, argument("STUDY|RIG", "A rig file, or a study that an emulator serves.")],
    gains: Annotated[str, option("--gains", "G", "A gain file, or one of the study's gain sets.")],
    link: Annotated[
        str | None, option("--link", "URL", "Where the plant is. Without it a study is emulated.")
    ] = None,
    lockstep: Annotated[
        bool, flag("--lockstep", "Pace a `plant --lockstep`, with no clock.")
    ] = False,
    follow: Annotated[bool, flag("--follow", "Follow the plant's sample counter.")] = False,
    shadow: Annotated[
        bool, flag("--shadow", "Read, compute and record, but write nothing.")
    ] = False,
    force: Annotated[bool, flag("--force", "Run gains that are unstable in simulation.")] = False,
    scenario: ScenarioOptions,
    trip_after: Annotated[
        float | None, option("--trip-after", "S", "Trip after this long with no good sample.")
    ] = None,
    timeout: Annotated[
        float | None, option("--timeout", "S", "Allow this long for each read and each write.")
    ] = None,
    priority: Annotated[
        int | None, option("--priority", "N", "Real-time priority, 1 to 99.")
    ] = None,
    cpu: Annotated[int | None, option("--cpu", "N", "Keep the loop on this core.")] = None,
    lock_memory: Annotated[bool, flag("--lock-memory", "Keep the loop out of swap.")] = False,
    segment_mb: Annotated[
        float | None, option("--segment-mb", "MB", "Start a new file of samples at this size.")
    ] = None,
    max_mb: Annotated[
        float | None, option("--max-mb", "MB", "Delete the oldest samples beyond this size.")
    ] = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Control a rig, or an emulated plant, in real time.

    A study runs for its own duration and a rig until it is stopped, unless --duration is given.

    Example: lfc-rt run multisource --gains tid --duration 10
    """
    import lfc_rt

    # The period and the length are the run's. The rest of the scenario describes the model.
    target = lfc_rt.load_rig(rig)
    changes = scenario.changes(target.study)
    changes["dt"] = changes["duration"] = None
    target = lfc_rt.load_rig(target, **changes).with_settings(
        follow=follow or None,
        trip_after=trip_after,
        timeout=timeout,
        priority=priority,
        cpu=cpu,
        lock_memory=lock_memory or None,
        segment_mb=segment_mb,
        max_mb=max_mb,
    )
    result = lfc_rt.run(
        target,
        gains,
        link=link,
        dt=scenario.dt,
        duration=scenario.duration,
        lockstep=lockstep,
        shadow=shadow,
        force=force,
        out=out,
        display=display(),
    )
    summary = result.summary()
    if "warning" in summary:
        note(f"warning: {summary['warning']}")
    try:
        if json:
            show_json(summary)
        else:
            show_response(summary)
            show()
            show_timing(summary)
            show(f"Wrote {result.folder}.")
    except OSError:
        note(f"Wrote {result.folder}.")
    exit_if_failed(result.failure)
