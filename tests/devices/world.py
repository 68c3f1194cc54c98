"""The clock and the descriptors that mock devices live on: real sockets and pseudo-terminals."""

import contextlib
import heapq
import itertools
import os
import random
import select
import threading
import time
import tty


class World:
    """Runs its devices in a thread of its own, by the system's monotonic clock."""

    now = staticmethod(time.monotonic)

    def __init__(self, seed=0):
        self.random = random.Random(seed)
        self.cleanup = contextlib.ExitStack()
        self._events, self._numbers, self._readers = [], itertools.count(), {}
        self._ended, self._failure = False, None

    def __enter__(self):
        self._thread = threading.Thread(target=self._live, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ended = True
        self._thread.join()
        self.cleanup.close()
        if self._failure:
            raise self._failure

    def at(self, when, action, *arguments):
        heapq.heappush(self._events, (when, next(self._numbers), action, arguments))

    def after(self, seconds, action, *arguments):
        self.at(self.now() + seconds, action, *arguments)

    def watch(self, descriptor, reader):
        self._readers[descriptor] = reader

    def unwatch(self, descriptor):
        self._readers.pop(descriptor, None)

    def terminal(self, take):
        """Return a serial port's path and a function that sends to it; `take` gets its bytes."""
        master, terminal = os.openpty()
        self.cleanup.callback(os.close, master)
        self.cleanup.callback(os.close, terminal)
        tty.setraw(terminal)
        os.set_blocking(master, False)
        self.watch(master, lambda: take(os.read(master, 65536)))

        def send(data):
            with contextlib.suppress(BlockingIOError):
                os.write(master, data)

        return os.ttyname(terminal), send

    def _attend(self, others, timeout):
        """Serve what can be read, and return whether anything was, and which `others` can be."""
        ready = select.select([*self._readers, *others], (), (), timeout)[0]
        ours = [descriptor for descriptor in ready if descriptor in self._readers]
        for descriptor in ours:
            if reader := self._readers.get(descriptor):
                with contextlib.suppress(BlockingIOError):
                    reader()
        return bool(ours), [descriptor for descriptor in ready if descriptor in others]

    def _next_event(self):
        _, _, action, arguments = heapq.heappop(self._events)
        action(*arguments)

    def _live(self):
        try:
            while not self._ended:
                due = self._events[0][0] - self.now() if self._events else 0.005
                self._attend((), min(max(due, 0.0), 0.005))
                while self._events and self._events[0][0] <= self.now():
                    self._next_event()
        except Exception as failure:
            self._failure = failure


class VirtualWorld(World):
    """Time passes only in `wait`, and jumps to whatever happens next."""

    START = 1000.0

    def __init__(self, seed=0):
        super().__init__(seed)
        self.time = self.START

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cleanup.close()

    def now(self):
        return self.time

    def wait(self, descriptors, until):
        while True:
            busy, ready = self._attend(descriptors, 0)
            if busy:
                continue
            if ready:
                return ready
            if not self._events or self._events[0][0] > until:
                self.time = max(self.time, until)
                return []
            self.time = max(self.time, self._events[0][0])
            self._next_event()

    def sleep(self, seconds):
        self.wait((), self.time + seconds)
