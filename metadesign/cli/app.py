"""The `metadesign` program."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from metadesign.cli import exporting, importing, inspecting, solving, studying, sweeping
from metadesign.errors import EXIT_CODES, ComputationError, InputError, Stopped
from metadesign.runtime.launch import SWITCH, launch_size
from metadesign.runtime.machine import SERIAL_BLAS, keep_freed_memory
from metadesign.runtime.signals import watchdog
from metadesign.version import __version__

_BAD_INPUT = 2  # the exit code that typer gives a wrong option, too
_OBJECTS_PER_COLLECTION = 20_000  # at Python's 700, collecting takes a sixth of the imports' time

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 done; 1 a check or the computation failed; 2 bad input; 75 stopped early and resumable.",
)
_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Set up": (
        inspecting.init,
        importing.import_layout,
        inspecting.validate,
        inspecting.materials,
        inspecting.schema,
        solving.warm,
    ),
    "Solve": (
        solving.solve,
        solving.gradcheck,
        solving.optimize,
        studying.scan,
        studying.resonances,
        studying.robustness,
    ),
    "Read a run": (inspecting.show, inspecting.plot, exporting.export),
    "Many runs": (sweeping.sweep, sweeping.collect),
}
_NAMES: dict[Callable[..., None], str] = {importing.import_layout: "import"}  # a word that Python keeps for itself
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(_NAMES.get(command), rich_help_panel=panel)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"metadesign {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Inverse design of metasurfaces. Start with `metadesign init`."""


def _fail(message: object, code: int) -> NoReturn:
    from metadesign.report.tables import printable

    print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(code)


def _prepare_process() -> None:
    """Settings for the whole process. The Python interface makes none of them, since its process is the user's."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    os.environ.update(SERIAL_BLAS)
    keep_freed_memory()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # the last collection would walk all of numba's objects, to no purpose


def main() -> None:
    """Runs a command, and turns each expected failure into a message and an exit code."""
    _prepare_process()
    if launch_size() > 1 and os.environ.get(SWITCH) != "1":  # whatever the command: another rank may be waiting
        from metadesign.runtime.ranks import roll_call

        roll_call()
    try:
        with watchdog():
            app(prog_name="metadesign")
    except InputError as error:
        _fail(error, _BAD_INPUT)
    except (ComputationError, OSError) as error:
        _fail(error, EXIT_CODES["failed"])
    except Stopped as stop:
        _fail(f"stopped before anything was stored: {stop}", EXIT_CODES["stopped"])
    except MemoryError:
        _fail("out of memory; ask for more, use fewer atoms or cases, or loosen solver.tolerance", EXIT_CODES["failed"])
