"""The `jaxcast` command. Nothing here or in `commands` imports JAX or polars until it runs."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, NoReturn

import typer

from jaxcast.cache import use_cache
from jaxcast.cli import commands
from jaxcast.cli.flags.groups import with_groups
from jaxcast.cli.interrupts import stop_on_signals
from jaxcast.cli.messages import about_saved_model, in_flags, say
from jaxcast.engine import process
from jaxcast.engine.stack import with_room
from jaxcast.errors import InputError
from jaxcast.version import __version__

BAD_INPUT = 2
CLOSED_PIPE = 141
_OBJECTS_OF_A_START = 1_200_000
_OBJECTS_BETWEEN_COLLECTIONS = 200_000

# Typer does not export this class, and its versions define it in different places.
_UsageError: Any = typer.BadParameter.__base__

app = typer.Typer(
    add_completion=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command, _examples in commands.EXAMPLES.items():
    app.command(epilog="\n\n".join(["Examples:", *_examples]))(with_groups(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcast {__version__}")
        raise typer.Exit


@app.callback(epilog="Start with: jaxcast demo")
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Forecast one series or a million with ARIMA models."""


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit code. Only `main` sets the process up."""
    command = typer.main.get_command(app)
    try:
        with command.make_context("jaxcast", list(arguments) or ["--help"]) as context:
            command.invoke(context)
        sys.stdout.flush()
    except typer.Exit as stop:
        return stop.exit_code
    except BrokenPipeError:
        return CLOSED_PIPE
    except _UsageError as error:
        name = error.ctx.command_path if error.ctx else "jaxcast"
        return _refuse(f"{' '.join(error.format_message().split())} (See {name} --help.)")
    except InputError as error:
        if arguments[0] == "study":  # its config has the library's own names
            return _refuse(str(error))
        message = in_flags(str(error))
        is_saved = arguments[0] in ("predict", "update")
        return _refuse(about_saved_model(message) if is_saved else message)
    except OSError as error:
        return _refuse(f"{error.filename or 'Input or output failed'}: {error.strerror or error}.")
    except MemoryError:
        return _refuse("Out of memory. Use fewer series, a shorter horizon or a smaller model.")
    return 0


def _refuse(message: str) -> int:
    say(f"Error: {message}")
    return BAD_INPUT


def _set_up_process() -> None:
    use_cache()
    process.does_one_job = True
    # A full disk only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if (threads := os.environ.get("JAXCAST_THREADS", "")).isdecimal() and int(threads):
        os.environ.setdefault("POLARS_MAX_THREADS", threads)
    # The engine has threads of its own, and idle BLAS threads would spin on their cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make many lasting objects, which each collection would walk again.
    gc.set_threshold(_OBJECTS_OF_A_START)
    gc.callbacks.append(lambda *_: gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS))
    vars(warnings)["formatwarning"] = lambda message, *_, **__: f"Warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def main() -> NoReturn:
    with stop_on_signals():
        _set_up_process()
        code = with_room(lambda: run(sys.argv[1:]))
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # Every file is closed by now, and taking JAX apart would add half a second to each run.
    os._exit(code)
