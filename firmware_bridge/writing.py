"""Writing to one device: never behind an older command, and never blindly after a silence."""

import math
from collections.abc import Sequence
from typing import Any

from firmware_bridge.conversion import Setter
from firmware_bridge.errors import BadReply, LinkError, LinkTimeout, NoDevice
from firmware_bridge.link import Findings
from firmware_bridge.read_back import Consignment, Inspector
from firmware_bridge.rounds import Job
from firmware_bridge.timer import Task
from firmware_bridge.wire import Endpoint, Order, Wire


class Writer(Job):
    def __init__(
        self,
        wire: Wire,
        endpoint: Endpoint[Any],
        setters: Sequence[Setter],
        inputs: list[float],
        findings: Findings,
    ) -> None:
        """`setters` are those of this device's commands; `inputs` hold their scale factors."""
        super().__init__(wire, endpoint)
        self._inputs, self._findings = inputs, findings
        self._scaled = [setter for setter in setters if setter.fixed is None]
        self._consignments = [Consignment(batch) for batch in endpoint.writes]
        self.beats = any(each.beats for each in self._consignments)
        self.inspector = Inspector(wire, endpoint, self._consignments, setters, inputs, findings)
        self.order = Order((), [], 0, safe=False, final=False)
        self.reader: Job | None = None
        """The job that reads the same device."""
        self.vouches_for: Sequence[Writer] = ()
        """The devices whose commands must have landed before this one's heartbeat may go."""
        self.final_sent_on = 0
        """The opening of the wire on which the final order was last tried."""
        self._openings = 1
        self._doubted = False

    def is_pressing(self) -> bool:
        return self.order.final and self.final_sent_on != self.wire.openings

    def run(self, deadline: float) -> Task[None]:
        order, pressing = self.order, self.is_pressing()
        self.final_sent_on = self.wire.openings * order.final
        if self._openings != self.wire.openings:
            self._openings, self._doubted = self.wire.openings, True
        if self.vouches_for and any(other.trouble for other in self.vouches_for):
            return
        if self._scaled:
            self._apply_scale_factors(order)
        if self.failures > 1 or pressing or (self._doubted and not self.inspector.watches):
            for each in self._consignments:
                each.refresh_at = 0.0
        if not order.final:
            due = self._doubted or self.inspector.is_due(self.reader)
            if due and not (yield from self._inspect(order, deadline)):
                return
        if not order.safe and self.endpoint.must_hold_back():
            yield from self.endpoint.catch_up(deadline)
            if self.endpoint.must_hold_back():
                if not self.endpoint.already_has(order):
                    self._doubted = True
                    raise LinkTimeout(f"{self.wire}: the command waits for an earlier request")
                for index in (index for each in self._consignments for index in each.commands):
                    self._findings.confirmed[index] = True
                return
        yield from self._send(order, deadline)

    def _apply_scale_factors(self, order: Order) -> None:
        """The safe command goes at the last factor known. Any other could be ten times off."""
        if self.reader and self.reader.trouble and not order.safe:
            raise LinkTimeout(f"{self.wire}: a command waits for its scale factor to be read")
        for setter in self._scaled:
            position = setter.point.position
            order.raws[position] = setter.quantiser(self._inputs).raw(order.commands[position])

    def _inspect(self, order: Order, deadline: float) -> Task[bool]:
        """Read the commands back first. Return whether to go on and write."""
        inspector, now = self.inspector, self._now()
        must = self._doubted and not order.safe
        idle = not any(each.is_due(order, now) for each in self._consignments)
        if not (must or idle):
            # A routine look must leave the write its time.
            if deadline - now < 3 * inspector.seconds:
                return True
            deadline = (now + deadline) / 2
        try:
            unchanged = yield from inspector.inspect(self._doubted, deadline)
        except (LinkTimeout, BadReply) as error:
            if (must or idle) and isinstance(error, LinkTimeout | NoDevice):
                self._doubted = True
                raise
            return True
        self._doubted = False
        return unchanged

    def _send(self, order: Order, deadline: float) -> Task[None]:
        """A refusal of one request does not keep the next from the device."""
        confirmed, refusal = self._findings.confirmed, ""
        for each in self._consignments:
            if each.refresh == 0 or each.is_due(order, self._now()):
                if refusal and not each.has_commands_or_constants:
                    continue
                each.sending(order)
                try:
                    yield from self.endpoint.send(each.batch, order, deadline)
                except LinkError as error:
                    self._doubted = True
                    if type(error) is not BadReply:
                        self._put_last(each)
                        raise
                    refusal = refusal or str(error)
                    continue
                each.landed(order, self._now() if each.refresh else math.inf)
            for index in each.commands:
                confirmed[index] = True
        if refusal:
            raise BadReply(refusal)
        self._doubted = False

    def _put_last(self, failed: Consignment) -> None:
        """So that a request which the device ignores cannot keep the others from it for good."""
        self._consignments = sorted(self._consignments, key=lambda c: (c.beats, c is failed))
