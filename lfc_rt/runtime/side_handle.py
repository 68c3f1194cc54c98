"""The loop's handle on its side process."""

import json
import os
import pickle
import subprocess
from contextlib import suppress
from typing import Any

from lfc_rt.children import start_module
from lfc_rt.errors import InputError
from lfc_rt.runtime.shared.plan import Plan
from lfc_rt.runtime.shared.ring import Shared

_TIME_TO_FINISH = 60.0


class SideHandle:
    """Start it before taking real-time priority or a core, or it would inherit them."""

    def __init__(self, plan: Plan, shared: Shared) -> None:
        self._process = start_module("lfc_rt.runtime.side.process", [shared.descriptor])
        self.pid = self._process.pid
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump((plan, shared.descriptor), self._process.stdin)
            self._process.stdin.flush()
            if self._process.stdout.readline() != b"ready\n":
                raise InputError(f"{plan.folder}: the recording could not be started there")
        except BaseException:
            self._process.kill()
            self._process.communicate()
            raise
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self.pid, 5)

    def finish(self) -> dict[str, Any] | None:
        """Wait until the recording is closed. Return its figures, or None if the process died."""
        try:
            printed, _ = self._process.communicate(timeout=_TIME_TO_FINISH)
            summary: dict[str, Any] = json.loads(printed)
        except (subprocess.TimeoutExpired, ValueError):
            self._process.kill()
            self._process.wait()
            return None
        return summary
