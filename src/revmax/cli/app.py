"""The commands put together, and errors turned into exit codes."""

import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from typing import Annotated, Any

import typer

from revmax.cli import commands
from revmax.cli.learn import learn
from revmax.model.errors import RevmaxError
from revmax.model.version import __version__

BAD_INPUT = 2

COMMANDS: list[Callable[..., None]] = [
    commands.demo,
    commands.inspect,
    commands.price,
    commands.plan,
    commands.evaluate,
    learn,
    commands.convert,
]


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and give its exit code."""
    # Plain help: drawing it with Rich would take longer than all the rest.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_revmax)
    asked = [command for command in COMMANDS if command.__name__ in arguments[:1]]
    for command in asked or COMMANDS:
        app.command(command.__name__)(_spread_groups(command))
    try:
        try:
            typer.main.get_command(app).main(arguments, prog_name="revmax")
        finally:
            sys.stdout.flush()
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except BrokenPipeError:
        return 1
    except (RevmaxError, OSError) as error:
        return _refuse(str(error))
    except MemoryError:
        return _refuse("The machine ran out of memory. Give --memory a size that it has free.")
    return 0


def _refuse(message: str) -> int:
    from revmax.report.text import visible

    print("Error:", "\n".join(map(visible, message.split("\n"))), file=sys.stderr)
    return BAD_INPUT


def _print_version(asked: bool) -> None:
    if asked:
        print(f"revmax {__version__}")
        raise typer.Exit


def _revmax(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Choose the seed users that earn a social platform the most from its advertisers.

    Start with: revmax demo --out demo
    """


def _spread_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer takes it, with the fields of each group of options in its place."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
        else:
            parameters.append(parameter)
    # A parameter of the command's own, such as learn's --columns, hides a field of that name.
    own = {parameter.name for parameter in parameters}
    fields = {
        name: [p for p in inspect.signature(group).parameters.values() if p.name not in own]
        for name, group in groups.items()
    }
    parameters += [field for group in fields.values() for field in group]

    def spread(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields[name]})
            for name, group in groups.items()
        }
        command(**values, **built)

    spread.__doc__ = command.__doc__
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    spread.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    )
    return spread
