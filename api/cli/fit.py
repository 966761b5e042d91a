"""Fit a problem's noise, or its whole model, to recordings."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimesh.design.errors import InputError
from estimesh.wording import counted

from .arguments import whole_number
from .console import Console, Outcome, closing, command, table

if TYPE_CHECKING:
    from estimesh.fitting import Fit

_FIGURES = ("error", "expected", "model_alone", "spread")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem", metavar="PROBLEM", type=Path, help="the problem file, with a model or without"
    )
    parser.add_argument("logs", metavar="LOG", type=Path, nargs="+", help="the recordings")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FITTED.toml",
        type=Path,
        default=Path("fitted.toml"),
        help="the problem file to write, or - for standard output (default: %(default)s)",
    )
    parser.add_argument(
        "--order",
        metavar="N",
        type=whole_number(1),
        help="the states of the identified model (default: chosen on held-out rows)",
    )
    parser.add_argument(
        "--by-time", action="store_true", help="place rows on steps by their time stamps"
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        nargs="?",
        help="where to draw the held-out rows: .png, .svg or .pdf (default: FITTED.png)",
    )


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.fitting import fit

    picture = _check_outputs(args)
    found = fit(
        args.problem,
        args.logs,
        args.order,
        by_time=args.by_time,
        warn=console.warn,
        progress=console.progress,
    )
    found.save(args.output)
    if picture:
        found.plot(picture)
    data = {
        "output": args.output,
        "plot": picture,
        "identified": bool(found.orders),
        **{key: getattr(found, key) for key in ("order", "steps", "orders")},
        **{key: getattr(found, key) for key in ("noise_std", "disturbance_scales", "offsets")},
        "held_out": {
            name: {key: getattr(own, key) for key in ("virtual", *_FIGURES)}
            for name, own in found.held_out.items()
        },
    }
    rows = [("wrote", " and ".join(str(path) for path in (args.output, picture) if path))]
    parts = [_fitted(found), _errors(found), closing(rows, command("build", args.output))]
    return Outcome(data, "\n\n".join(parts))


def _check_outputs(args: argparse.Namespace) -> Path | None:
    """Refuse outputs that cannot be written, and return where the plot goes."""
    from estimesh.report.plots import check_plot_path
    from estimesh.storage.output import check_writable, is_standard_output

    inputs = (args.problem, *args.logs)
    check_writable(args.output, inputs=inputs)
    stream = is_standard_output(args.output) or (args.output.exists() and not args.output.is_file())
    if stream and not args.plot:
        return None
    picture: Path = Path(args.plot) if args.plot else args.output.with_suffix(".png")
    check_plot_path(picture)
    check_writable(picture, inputs=inputs)
    if picture.resolve() == args.output.resolve():
        raise InputError(f"{picture}: the plot needs a name of its own")
    return picture


def _fitted(found: "Fit") -> str:
    steps = counted(found.steps, "step")
    if found.orders:
        tried = f"; orders up to {max(found.orders)} were tried" * (len(found.orders) > 1)
        return f"identified a model of order {found.order} from {steps}{tried}"
    named = [
        *((f"noise_std of {name}", own) for name, own in found.noise_std.items()),
        *((f"scale of column {j} of E", own) for j, own in enumerate(found.disturbance_scales, 1)),
        *((f"offset of {name}", own) for name, own in found.offsets.items()),
    ]
    rows = [(name, own.given, own.value, float(f"{own.error:.2g}")) for name, own in named]
    return table(rows, [f"from {steps}", "given", "fitted", "standard error"])


def _errors(found: "Fit") -> str:
    rows: list[list[Any]] = [
        [name, "from the sensors" if own.virtual else "a step ahead"]
        + [value if math.isfinite(value := getattr(own, key)) else None for key in _FIGURES]
        for name, own in found.held_out.items()
    ]
    titles = ["RMS on held-out rows", "estimated", *(key.replace("_", " ") for key in _FIGURES)]
    return table(rows, titles)
