"""What surrounds every command: one line for a wrong flag, and the watchdog."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from codesign.errors import InputError
from validate.cli import watchdog
from validate.cli.session import Exit, Session

_UNWATCHED = ("batch", "stress", "sweep")  # they have workers of their own
_STOP_THEMSELVES = ("run", "design", "budget", "simulate", "respond", "converge", "verify")
_GRACE = 10.0  # seconds, chosen: for those to start up, and to finish the step they are in


def example_names() -> str:
    from codesign.examples import EXAMPLES

    *others, last = EXAMPLES
    return f"{', '.join(others)} or {last}"


class Command(TyperCommand):
    """The context's object is the function that runs the whole command line again, if any."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        """Every command that reads a problem takes --set."""
        super().__init__(*args, **kwargs)
        if self.name != "table" and any(each.name in ("file", "files") for each in self.params):
            self.params.append(_set_option())

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [part for word in args for part in word.split("=", 1)]
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # Typer does not export the class of its usage errors.
            describe = getattr(error, "format_message", None)
            if describe is None:
                raise
            message = f"{describe().rstrip('.')}. See {ctx.command_path} --help."
        junit = dict(zip(words, words[1:], strict=False)).get("--junit")  # noqa: RUF007
        return _fail("--json" in words, junit, message, Exit.BAD_INPUT)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """The examples are named only here, since to import them is slow."""
        for parameter in map(vars, self.params):
            if "{examples}" in (parameter.get("help") or ""):
                parameter["help"] = parameter["help"].format(examples=example_names())
        super().format_help(ctx, formatter)

    def invoke(self, ctx: Any) -> Any:
        source = ctx.get_parameter_source("time_limit")
        limit = ctx.params["time_limit"] if source and source.name == "COMMANDLINE" else None
        fail = partial(_fail, ctx.params.get("as_json"), ctx.params.get("junit"))
        if limit is not None and not 0 < limit < math.inf:
            fail(f"--time-limit must be finite and above 0, found {limit:g}", Exit.BAD_INPUT)
        if ctx.obj is None or watchdog.is_watched() or self.name in _UNWATCHED:
            with _keys_set(ctx.params.pop("set", ()), ctx.params, fail):
                return super().invoke(ctx)
        try:
            code = watchdog.watch(ctx.obj, self._seconds(limit, ctx.params))
        except watchdog.Stopped as stop:
            fail(stop, Exit.INCONCLUSIVE)
        raise typer.Exit(code)

    def _seconds(self, limit: float | None, params: Mapping[str, Any]) -> float | None:
        """When to step in. A command that stops by itself has more to show, and so goes first."""
        if limit is None or self.name not in _STOP_THEMSELVES:
            return limit
        # The limit is for each simulation, and the cross-check adds three.
        simulations = 4 if self.name == "verify" and params["cross_check"] else 1
        return simulations * limit + _GRACE


def _set_option() -> Any:
    """Typer makes options only from a function's signature."""
    about = "Replace a key of the problem, as in tau_o=80ms. The flag may be repeated."
    option = typer.Option("--set", metavar="KEY=VALUE", autocompletion=_complete_key, help=about)
    holder = typer.Typer(add_completion=False)

    @holder.command()
    def takes(set: Annotated[list[str] | None, option] = None) -> None: ...

    return typer.main.get_command(holder).params[0]


def _complete_key(incomplete: str) -> list[str]:
    from codesign.model import GAIN, KEYS

    return [f"{key}=" for key in (*KEYS, GAIN) if key.startswith(incomplete)]


def _keys_set(
    pairs: Sequence[str], params: Mapping[str, Any], fail: Callable[[object, Exit], NoReturn]
) -> AbstractContextManager[None]:
    if not pairs:
        return nullcontext()
    from codesign.files import setting, split_pairs

    try:
        split_pairs("--set", pairs)
    except InputError as error:
        fail(error, Exit.BAD_INPUT)
    if params.get("update"):
        fail(
            "a baseline holds the results of the files as they are: leave out --set", Exit.BAD_INPUT
        )
    return setting(pairs)


def _fail(as_json: object, junit: str | None, message: object, code: Exit) -> NoReturn:
    Session(bool(as_json), junit=Path(junit) if junit else None).fail(message, code)
