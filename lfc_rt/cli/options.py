"""Options that several commands share, and how their text is read."""

import dataclasses
import functools
import inspect
import sys
import tomllib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, cast

import typer

from lfc_rt.errors import InputError

if TYPE_CHECKING:
    from lfc_rt.studies.study import Changes, Study

Command = TypeVar("Command", bound=Callable[..., None])


def option(name: str, metavar: str, help: str, *aliases: str) -> Any:
    return typer.Option(name, *aliases, metavar=metavar, help=help, show_default=False)


def flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


StudyName = Annotated[
    str, argument("STUDY", "A study file, or multisource, hydrothermal, bilateral or nonreheat.")
]
Json = Annotated[bool, flag("--json", "Print one JSON object, and nothing else, on stdout.")]
Out = Annotated[Path | None, option("--out", "DIR", "A new or empty folder for the results.")]


def with_groups(command: Command) -> Command:
    """Offer each field of a dataclass argument as an option, so that commands can share them."""

    def spread(function: Callable[..., Any]) -> list[inspect.Parameter]:
        found = []
        for parameter in inspect.signature(function).parameters.values():
            nested = dataclasses.is_dataclass(parameter.annotation)
            found += spread(parameter.annotation) if nested else [parameter]
        return [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in found]

    def gather(function: Callable[..., Any], given: dict[str, Any]) -> Any:
        return function(
            **{
                name: given[name] if name in given else gather(parameter.annotation, given)
                for name, parameter in inspect.signature(function).parameters.items()
            }
        )

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        gather(command, given)

    parameters = spread(command)
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return cast(Command, flat)


@dataclass(kw_only=True)
class ScenarioOptions:
    case: Annotated[str | None, option("--case", "NAME", "One of the study's cases.")] = None
    load: Annotated[str | None, option("--load", "PU,PU", "A load step in each area.")] = None
    delay: Annotated[float | None, option("--delay", "S", "Dead time on the commands.")] = None
    dt: Annotated[float | None, option("--dt", "S", "The controller's period.")] = None
    duration: Annotated[float | None, option("--duration", "S", "The length of the run.")] = None
    set: Annotated[
        list[str] | None,
        option("--set", "KEY=VALUE", "Change the study, as in area.*.bias=0.5. May be repeated."),
    ] = None

    def changes(self) -> "Changes":
        return {
            "case": self.case,
            "load": None if self.load is None else numbers(self.load, "--load"),
            "delay": self.delay,
            "dt": self.dt,
            "duration": self.duration,
            "set": {key: value_of(text) for key, text in pairs(self.set, "--set").items()} or None,
        }

    def study(self, source: str) -> "Study":
        from lfc_rt.studies.study import load_study

        return load_study(source, **self.changes())


def numbers(text: str, name: str, separator: str = ",") -> list[float]:
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        raise InputError(f"{name} takes numbers with {separator!r} between, not {text!r}") from None


def pairs(given: list[str] | None, name: str) -> dict[str, str]:
    for text in given or []:
        if "=" not in text:
            raise InputError(f"{name} takes KEY=VALUE, not {text!r}")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in given or [])}


def value_of(text: str) -> Any:
    """Read a TOML value, a list without its brackets, or else a bare word."""
    for spelling in (text, f"[{text}]"):
        with suppress(ValueError):
            return tomllib.loads(f"value = {spelling}")["value"]
    with suppress(ValueError):
        return float(text)
    return text


def display() -> Literal["live", "plain"]:
    return "live" if sys.stderr.isatty() else "plain"
