"""Verified distributed filters for sensor networks.

    problem = estimesh.load_problem("tclab.toml")
    design = estimesh.design_network(problem)
    build, verification = estimesh.build(design, "build", number="q31")
    run = estimesh.replay(build, "recording.csv")

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

_HOMES = {
    "storage.build_folder": ("open_build",),
    "building": ("build", "generate", "verify"),
    "codegen.build": ("Build",),
    "codegen.program.program": ("Status",),
    "codegen.protocol.frames": ("Receipt",),
    "design.choosing": ("Trial", "compare", "sweep"),
    "design.errors": ("CheckError", "EstimeshError", "InputError", "NoDesignError"),
    "design.methods.decentralized.hinf": ("analyse_decentralized_hinf",),
    "design.methods.round_robin.method": ("analyse_round_robin",),
    "design.model.network": ("Design",),
    "design.model.problem": ("Problem",),
    "storage.design_file": ("load_design", "save_design"),
    "designing": ("Gains", "design_from_gains", "design_network"),
    "fitting": ("Fit", "fit"),
    "harness.checks.verify": ("Verification",),
    "live": ("LiveNode", "open_node"),
    "problem_arrays": ("make_problem",),
    "problem_file": ("load_problem",),
    "running": ("Run", "replay", "simulate"),
}
__all__ = [
    "Build",
    "CheckError",
    "Design",
    "EstimeshError",
    "Fit",
    "Gains",
    "InputError",
    "LiveNode",
    "NoDesignError",
    "Problem",
    "Receipt",
    "Run",
    "Status",
    "Trial",
    "Verification",
    "analyse_decentralized_hinf",
    "analyse_round_robin",
    "build",
    "compare",
    "design_from_gains",
    "design_network",
    "fit",
    "generate",
    "load_design",
    "load_problem",
    "make_problem",
    "open_build",
    "open_node",
    "replay",
    "save_design",
    "simulate",
    "sweep",
    "verify",
]

if TYPE_CHECKING:
    from .building import build, generate, verify
    from .codegen.build import Build
    from .codegen.program.program import Status
    from .codegen.protocol.frames import Receipt
    from .design.choosing import Trial, compare, sweep
    from .design.errors import CheckError, EstimeshError, InputError, NoDesignError
    from .design.methods.decentralized.hinf import analyse_decentralized_hinf
    from .design.methods.round_robin.method import analyse_round_robin
    from .design.model.network import Design
    from .design.model.problem import Problem
    from .designing import Gains, design_from_gains, design_network
    from .fitting import Fit, fit
    from .harness.checks.verify import Verification
    from .live import LiveNode, open_node
    from .problem_arrays import make_problem
    from .problem_file import load_problem
    from .running import Run, replay, simulate
    from .storage.build_folder import open_build
    from .storage.design_file import load_design, save_design
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
