"""Link URLs: SCHEME://TARGET?OPTION=VALUE&…"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import parse_qsl

from firmware_bridge.errors import InputError
from firmware_bridge.schema import unknown


@dataclass(frozen=True)
class Url:
    text: str
    scheme: str
    target: str
    options: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "Url":
        scheme, separator, rest = text.partition("://")
        if not separator or not text.isprintable():
            raise InputError(f"{text!r} is not a link URL such as modbus-tcp://127.0.0.1:5020")
        target, _, query = rest.partition("?")
        pairs = parse_qsl(query, keep_blank_values=True)
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"{text}: an option appears twice")
        return cls(text, scheme, target, dict(pairs))

    def __str__(self) -> str:
        return self.text

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.text}: {cause}")

    def allow_options(self, *known: str) -> None:
        for name in self.options:
            if name not in known:
                raise self.refusal(unknown("option", name, known))

    def number(self, name: str, default: float, lowest: float, highest: float) -> float:
        try:
            value = float(self.options.get(name, default))
        except ValueError:
            value = math.nan
        if not lowest <= value <= highest:
            raise self.refusal(f"{name} must be a number from {lowest:.10g} to {highest:.10g}")
        return value

    def choice(self, name: str, default: str, choices: Collection[str]) -> str:
        value = self.options.get(name, default).upper()
        if value not in choices:
            raise self.refusal(f"{name} must be one of {', '.join(choices)}")
        return value
