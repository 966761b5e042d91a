"""Run the compiled network through radio, node and sensor faults, and plot its error."""

import argparse
from dataclasses import asdict
from pathlib import Path

from estimesh.wording import counted, figure

from .arguments import add_build_folder, whole_number
from .console import Console, Outcome, table

_HEADER = [
    *("fault", "episodes", "recovered", "within (s)", "peak", "after"),
    *("silently wrong", "frames refused"),
]
_LEGEND = (
    "peak and after: the error, as a multiple of that of the same network without the faults\n"
    "silently wrong: steps on which a node was over 10 times its stated RMS off, with no flag"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_build_folder(parser)
    parser.add_argument(
        "--steps",
        metavar="N",
        type=whole_number(1),
        help="default: a million, or fewer above 64 nodes",
    )
    parser.add_argument(
        "--fault",
        metavar="NAME",
        action="append",
        help="bursts, bit-flips, duplicates, reordering, dead-link, dead-node, reboot, "
        "warm-start, stuck-sensor, off-beat or wild-samples; "
        "may be repeated (default: all that the network can have)",
    )
    parser.add_argument(
        "--seed",
        metavar="N",
        type=whole_number(0),
        default=0,
        help="picks the noise and the faults",
    )
    parser.add_argument(
        "-o",
        "--plot",
        metavar="FILE",
        type=Path,
        default=Path("faults.png"),
        help="the plot: .png, .svg or .pdf (default: %(default)s)",
    )


def run(args: argparse.Namespace, console: Console) -> Outcome:
    from estimesh.harness.faults.run import run_faults
    from estimesh.report.fault_plot import save_fault_plot
    from estimesh.report.plots import check_plot_path
    from estimesh.storage.build_folder import open_build

    build = open_build(args.folder)
    check_plot_path(args.plot)
    if build.language != "c":
        console.warn("the run uses the C form of these nodes, and not their MicroPython files")
    found = run_faults(
        build, args.steps, faults=args.fault or (), seed=args.seed, progress=console.progress
    )
    sample_time, designed = build.design.problem.sample_time, found.designed_rms
    save_fault_plot(found, sample_time, args.plot)
    rows, faults = [], {}
    for result in found.faults:
        within = None if result.recovery_steps is None else result.recovery_steps * sample_time
        refused = sum(result.receipts.values()) - result.receipts["accepted"]
        ratios = (round(result.peak, 1), round(result.after, 2))
        counts = (result.silent_steps, refused)
        rows.append([result.fault, result.episodes, result.recovered, within, *ratios, *counts])
        hidden = ("fault", "error", "twin_error")
        faults[result.fault] = {k: v for k, v in asdict(result).items() if k not in hidden}
    data = {
        "steps": found.plan.steps,
        "rms": {"usual": found.usual_rms, "designed": designed},
        "faults": faults,
        "flipped": found.flipped,
        "flipped_accepted": found.flipped_accepted,
        "non_finite": found.non_finite,
        "silent_steps": found.silent_steps,
        "plot": args.plot,
    }
    lines = [table(rows, _HEADER), "", _LEGEND]
    lines.append(f"usual RMS error: {figure(found.usual_rms)} (designed: {figure(designed)})")
    if found.flipped:
        lines.append(
            f"frames with one wrong bit: {found.flipped:,}, accepted: {found.flipped_accepted}"
        )
    lines.append(f"simulated {counted(found.plan.steps, 'step')}; wrote {args.plot}")
    return Outcome(data, "\n".join(lines), found.failure)
