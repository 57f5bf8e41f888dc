"""Reduce a model file, or an example, from the command line."""

import argparse
import os
import re
import sys
from collections.abc import Sequence

from . import analyze, examples, load_model
from ._feedback import collecting_warnings
from .files.save import save_model
from .methods import METHODS


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    given = parser.parse_args(arguments)
    if given.order is None and given.tol is None:
        if given.file is not None:
            parser.error("say how far to reduce the model, with --order or --tol")
        given.order = 6
    if given.file is None and (given.names or given.dt is not None):
        parser.error("--dt and --names describe a file; give one")
    if len({matrix.lower() for matrix, _ in given.names}) < len(given.names):
        parser.error("--names gives a matrix twice; give each once")
    try:
        _check_output(given.file, given.output)
        with collecting_warnings() as doubts:
            if given.file is None:
                model = examples.mass_spring_chain()
            else:
                model = load_model(given.file, dt=given.dt, names=dict(given.names))
        for doubt in doubts:
            print(f"warning: {_with_options(doubt)}", file=sys.stderr)
        with collecting_warnings():  # the table shows them
            analysis = analyze(model, given.method, progress=sys.stderr.isatty())
            result = analysis.reduce(given.order, given.tol)
        if given.output is not None:
            save_model(given.output, result.sys)
        print(result)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"error: {_with_options(str(error) or 'out of memory')}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m mor_ext",
        description="Reduce a linear model, and print the error bound and the measured errors.",
    )
    add, size = parser.add_argument, parser.add_mutually_exclusive_group()
    add("file", nargs="?", metavar="FILE", help=".mat, .npz or Matrix Market; default: an example")
    size.add_argument("--order", type=int, metavar="R", help="the number of states to keep")
    size.add_argument("--tol", type=float, help="take the lowest order with a bound within this")
    methods = [name for name, method in METHODS.items() if not method.needs and name != "delay"]
    add("--method", choices=methods, default="truncate", help="default: truncate")
    add("--dt", type=_timebase, help="the sampling period, 'true' if unknown, or 0 if continuous")
    add(
        "--names",
        type=_pair,
        nargs="+",
        action="extend",
        default=[],
        metavar="A=VARIABLE",
        help="where each matrix is stored, or None for no D, E or dt",
    )
    add("--output", metavar="OUT.mat", help="write the reduced model to this MATLAB file")
    return parser


def _timebase(text: str) -> float:
    try:
        return True if text.lower() == "true" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'true'") from None


def _pair(text: str) -> tuple[str, str | None]:
    matrix, _, variable = text.partition("=")
    if not (matrix and variable):
        raise argparse.ArgumentTypeError(f"write {text!r} as MATRIX=VARIABLE, such as A=Af")
    return matrix, None if variable == "None" else variable


def _with_options(message: str) -> str:
    """A message in which the arguments of `load_model` are spelled as options."""

    def option(match: re.Match[str]) -> str:
        return "--names " + match[1].replace('"', "").replace(": ", "=").replace(", ", " ")

    message = re.sub(r"names=\{(.*?)\}", option, message)
    return re.sub(r"(pass|and) dt[= ]", r"\1 --dt ", message)


def _check_output(file: str | None, output: str | None) -> None:
    """Refuse a path that cannot serve before the work is done, not after."""
    if output is None:
        return
    if not output.lower().endswith(".mat"):
        raise ValueError(f"--output writes a MATLAB file; end {output!r} in .mat")
    if not os.path.isdir(os.path.dirname(output) or "."):
        raise ValueError(f"the folder of {output!r} does not exist; create it first")
    if file and os.path.exists(file) and os.path.exists(output) and os.path.samefile(file, output):
        raise ValueError("--output would overwrite the full model; give another name")


if __name__ == "__main__":
    if hasattr(sys.stdout, "reconfigure"):  # a legacy code page has no ∞
        sys.stdout.reconfigure(errors="replace")
    sys.exit(main())
