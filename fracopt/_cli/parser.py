"""The commands and their flags."""

from __future__ import annotations

import argparse
from typing import NoReturn

from .. import __version__
from .._errors import ModelError

_METHODS = {
    "spectral": "spectral",
    "trapezoidal": "trapezoidal",
    **dict.fromkeys(("grunwaldletnikov", "grunwald", "gl"), "grunwald-letnikov"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message}. See `{self.prog} --help`.")


def _method(text: str) -> str:
    key = "".join(filter(str.isalpha, text.lower().replace("ü", "u")))
    if key not in _METHODS:
        raise argparse.ArgumentTypeError("choose spectral, trapezoidal or grunwald-letnikov (gl)")
    return _METHODS[key]


def _sizes(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of intervals") from None


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fracopt",
        description="Optimisation problems with fractional derivatives.",
        epilog="Exit status: 0 solved, 1 not solved, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"fracopt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in {
        "paper": "reproduce the table of Pooseh, Almeida and Torres (2013)",
        "list": "show the catalogue of problems",
        "solvers": "show the solvers that are usable here, and how to get the rest",
        "solve": "solve a model",
        "simulate": "follow a model's equations from its initial values",
        "fit": "fit a model's variables to a file of measurements",
        "converge": "measure errors and their orders as the mesh is refined",
        "compare": "solve one or more models with several solvers",
    }.items():
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if name in ("solve", "simulate", "fit", "converge", "compare"):
            _add_model(command, name)
        if name in ("paper", "solve", "converge", "compare"):
            _add_solver(command, name)
        if name not in ("list", "solvers"):
            _add_plot(command, name)
        if name == "fit":
            _add_data(command)
        if name in ("solve", "simulate", "fit"):
            command.add_argument("--save", metavar="FILE", help="save the result for fracopt.load")
        command.add_argument("--csv", metavar="FILE", help="write the result as CSV")
        command.add_argument("--json", action="store_true", help="print only JSON")
    return parser


def _add_model(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    text = "a catalogue name, or a Python file that defines build()"
    add("model", metavar="MODEL", nargs="*" if name == "compare" else None, help=text)
    if name == "compare":
        add("--all", action="store_true", help="take the whole catalogue")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter of build()")
    default = "spectral, or gl if --n is given" if name not in ("converge", "compare") else "gl"
    add("--method", type=_method, help=f"spectral, trapezoidal or gl (default: {default})")
    many = name == "converge"
    add(
        "--n",
        type=_sizes,
        nargs="+" if many else 1,
        help="numbers of intervals (default: 25 50 100 200)" if many else "the number of intervals",
    )
    add("--tol", type=float, help="the tolerance of the spectral method")
    add("--grading", type=float, help="the grading of the trapezoidal method")
    add("--shifted", action="store_true", help="use the shifted Grunwald-Letnikov sums")
    if name in ("solve", "simulate", "fit"):
        text = "a parameter of the problem, from p.parameter"
        add("--parameter", action="append", default=[], metavar="NAME=VALUE", help=text)
    if name in ("solve", "fit"):
        add("--starts", type=int, default=1, help="how many starts to try")
    if name == "simulate":
        text = "a control or variable: a number, or a formula such as 'sin(2*t)'"
        add("--input", action="append", default=[], metavar="NAME=VALUE", help=text)
    if name in ("solve", "simulate", "fit"):
        text = "then stop" if name == "simulate" else "then take the best answer so far"
        add("--time-limit", type=float, metavar="SECONDS", help=text)


def _add_data(command: argparse.ArgumentParser) -> None:
    add, pairs = command.add_argument, {"action": "append", "default": []}
    add("data", metavar="DATA", help="a text table or an .xlsx workbook")
    add("--time", metavar="COLUMN", help="the times (default: the first column)")
    for flag, metavar, text in (
        ("--observe", "FORMULA=COLUMN", "what a column measured (default: states, by name)"),
        ("--input", "NAME=COLUMN", "a control; or a number or a formula"),
        ("--read", "NAME=VALUE", "an argument of fracopt.read_data, such as decimal=,"),
    ):
        add(flag, metavar=metavar, help=text, **pairs)  # type: ignore[arg-type]
    text = "how a column of --input is joined between its rows (default: previous, which holds)"
    add("--join", choices=("previous", "linear", "cubic"), default="previous", help=text)
    add("--sigma", type=float, help="the standard deviation of the measurements")


def _add_solver(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    add("--backend", choices=("casadi", "pyomo"), help="default: casadi")
    if name == "compare":
        text = "solvers such as ipopt or pyomo:pounce (default: all)"
        add("--solver", action="extend", nargs="+", metavar="NAME", help=text)
    else:
        add("--solver", default="auto", metavar="NAME", help="see `fracopt solvers`")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="a solver option")
    add("--verbose", action="store_true", help="print the solver's log")


def _add_plot(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    if name == "paper":
        add("--plot", nargs="?", const=".", metavar="FOLDER", help="save the three figures")
    else:
        text = f"save a figure (default: {name}.png)"
        add("--plot", nargs="?", const=f"{name}.png", metavar="FILE", help=text)
