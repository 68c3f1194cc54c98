"""The side process's end of `lfc-rt ctl`: it checks each request, then hands it to the loop."""

import json
import os
import pickle
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from firmware_bridge.schema import unknown
from lfc_rt import run_folder
from lfc_rt.errors import InputError
from lfc_rt.files import MAX_BYTES, blaming
from lfc_rt.plugins import load_laws
from lfc_rt.runtime.control import VERBS, address_in
from lfc_rt.runtime.shared.plan import Plan
from lfc_rt.runtime.shared.ring import SETTLE, Field, Shared
from lfc_rt.runtime.shared.states import Action

_CLIENT_TIMEOUT = 5.0


class ControlServer:
    def __init__(
        self,
        plan: Plan,
        shared: Shared,
        status: Callable[[], dict[str, Any]],
        tell: Callable[[str], None],
    ) -> None:
        self._plan, self._shared, self._status, self._tell = plan, shared, status, tell
        self._gains = 1
        self._mailbox, self._retuning = threading.Lock(), threading.Lock()
        self._ended = threading.Event()
        self._clients: list[threading.Thread] = []
        self._listener = socket.socket(socket.AF_UNIX)
        # The mask, not a later chmod, so that there is no moment when others could connect.
        mask = os.umask(0o177)
        try:
            with address_in(plan.folder) as address:
                self._listener.bind(address)
            self._listener.listen()
            threading.Thread(target=self._accept, daemon=True).start()
        except OSError as error:
            tell(f"ctl cannot reach this run: no socket in its folder ({error.strerror})")
        finally:
            os.umask(mask)

    def close(self) -> None:
        self._ended.set()
        with suppress(OSError):
            Path(self._plan.folder, run_folder.SOCKET).unlink()
        for client in self._clients:
            client.join(1.0)

    def _accept(self) -> None:
        """A thread for each client, so that a stop never waits for gains to be checked."""
        while True:
            client = threading.Thread(target=self._serve, args=self._listener.accept(), daemon=True)
            client.start()
            self._clients = [*filter(threading.Thread.is_alive, self._clients), client]

    def _serve(self, client: socket.socket, _address: object) -> None:
        with client, suppress(OSError), client.makefile("rb") as stream:
            client.settimeout(_CLIENT_TIMEOUT)
            try:
                self._handle(json.loads(stream.readline(2 * MAX_BYTES)))
                reply = self._status()
            except InputError as error:
                reply = {"refused": str(error)}
            except (ValueError, TypeError, KeyError):
                reply = {"refused": "the request was not understood"}
            client.sendall(json.dumps(reply).encode() + b"\n")

    def _handle(self, request: dict[str, Any]) -> None:
        verb = request["verb"]
        if verb not in VERBS:
            raise InputError(unknown("request", verb, VERBS))
        if verb == "gains":
            with self._retuning:
                self._retune(request["given"], request["document"])
        elif verb == "manual":
            self._ask(Action.MANUAL, [self._manual_commands(request["given"])])
        elif verb != "status":
            self._ask(Action[verb.upper()])

    def _manual_commands(self, values: list[float]) -> list[float]:
        names = self._plan.rows.commands
        values = values * len(names) if len(values) == 1 else values
        if len(values) != len(names):
            raise InputError(f"give one value for all commands, or one each for {', '.join(names)}")
        for name, value, (low, high) in zip(names, values, self._plan.limits, strict=True):
            if not low <= value <= high:
                raise InputError(f"{value:g} is outside the limits of {name}, {low:g} to {high:g}")
        return values

    def _retune(self, name: str, document: dict[str, Any] | None) -> None:
        # Only now does this process need the compiler and the plant model.
        from lfc_rt.runtime.preflight import check_new_gains

        plan = self._plan
        try:
            load_laws()
            gains, wired = check_new_gains(pickle.loads(plan.conditions), name, document)
            number = self._gains + 1
            gains.save(Path(plan.folder, run_folder.gains_name(number)))
            with blaming(name):
                law = [law.kind for law in plan.rows.laws].index(gains.law.kind)
                self._ask(Action.GAINS, [wired.share, wired.slew, *wired.settings], law, number)
            self._gains = number
        except InputError as error:
            self._tell(f"new gains were refused, and the old ones go on: {error}")
            raise

    def _ask(
        self, action: Action, rows: list[Any] | None = None, law: int = 0, gains: int = 0
    ) -> None:
        shared, fields = self._shared, self._shared.fields
        with self._mailbox:
            if rows:
                shared.request[: len(rows)] = rows
            fields[[Field.ACTION, Field.LAW, Field.GAINS]] = action, law, gains
            time.sleep(SETTLE)
            fields[Field.ASKED] += 1
            self._wait_for(lambda: fields[Field.ANSWERED] == fields[Field.ASKED])
            time.sleep(SETTLE)
            if fields[Field.ANSWERED] != fields[Field.ASKED]:
                raise InputError("the run has ended")
            if refusal := shared.refusal[0].decode():
                raise InputError(refusal)
            acted_in = fields[Field.ANSWERED_IN]
        # The status that goes back should show the cycle that acted.
        self._wait_for(lambda: self._status()["cycle"] >= acted_in)

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        while not condition() and not self._ended.wait(0.005):
            pass
