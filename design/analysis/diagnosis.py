"""Why a problem has no design, in the user's terms."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import NoDesignError
from ..model.conditioning import ScaledPlant
from ..model.problem import Problem
from ..model.schedule import hops
from ..numerics.arrays import Matrix

MOST_GROWTH = 1e7
"""Beyond this growth of an error between two polls, float64 cannot hold its covariance."""


def require_detectable(problem: Problem, plant: ScaledPlant) -> None:
    """Refuse if a node learns nothing, from any sensor that reaches it, of a mode that lasts."""
    everyone = range(len(problem.nodes))
    if (hidden := plant.hidden(everyone)).size:
        raise NoDesignError(
            f"no sensor of any node sees {_mode(problem, plant, hidden)}; add a sensor that does"
        )
    sources, group = np.unique(np.isfinite(hops(problem)), axis=0, return_inverse=True)
    faults = []
    for number, reach in enumerate(sources):
        heard = np.flatnonzero(reach).tolist()
        if not (hidden := plant.hidden(heard)).size:
            continue
        blind = np.flatnonzero(group.ravel() == number).tolist()
        helpers = [i for i in everyone if plant.hidden([*heard, i]).shape[1] < hidden.shape[1]]
        why = "and listens to no one" if len(heard) == 1 else "nor can any node within its hearing"
        faults.append(
            f"{_nodes(problem, blind)} cannot see {_mode(problem, plant, hidden)}, {why}; add "
            f'"{problem.nodes[(helpers or [0])[0]].name}" to its listens_to, or add a sensor'
        )
        if len(faults) == 5:
            break
    if faults:
        raise NoDesignError("\n".join(faults))


def fastest_unseen(problem: Problem, plant: ScaledPlant) -> tuple[int, float]:
    """The node that depends most on the radio, and the log of its error's growth per step."""
    growth = [_growth(plant, plant.hidden([i])) for i in range(len(problem.nodes))]
    return int(np.argmax(growth)), max(growth)


def loss_ceiling(problem: Problem, plant: ScaledPlant) -> float:
    """No gains are stable at this loss: runs of lost frames are too common for their harm."""
    return math.exp(-2 * problem.poll_every * max(0.0, fastest_unseen(problem, plant)[1]))


def require_fast_polling(problem: Problem, plant: ScaledPlant) -> None:
    """Refuse at once where no search could succeed."""
    ceiling = loss_ceiling(problem, plant)
    if problem.loss >= ceiling or ceiling < MOST_GROWTH**-2:
        raise too_slow(problem, plant)


def too_slow(problem: Problem, plant: ScaledPlant) -> NoDesignError:
    """The error for a plant that every node hears of, but too seldom."""
    node, growth = fastest_unseen(problem, plant)
    if growth == -math.inf:
        return NoDesignError(
            "no stable network was found: the sensors see a lasting mode of the plant too faintly; "
            "add a sensor that sees it better, or check the units of C and the noise"
        )
    exponent = growth * problem.poll_every
    cause = f"{_nodes(problem, [node])} cannot see {_mode(problem, plant, plant.hidden([node]))}"
    if exponent > 0.01:
        factor = f"{math.exp(exponent):.3g}" if exponent < 200 else f"10^{exponent / 2.3026:.0f}"
        cause += f", so its error grows by a factor of {factor} between two polls"
    remedies = ["give that node a sensor that sees the mode"]
    ceiling = loss_ceiling(problem, plant)
    if problem.loss:
        bound = f" (it must be below {ceiling:.2g})" if 0 < ceiling <= problem.loss else ""
        remedies.insert(0, f"lower network.loss{bound}")
    remedies.insert(0, f"lower network.{'poll_every' if problem.poll_every > 1 else 'sample_time'}")
    slow = "too slow for this loss" if problem.loss else "too slow"
    return NoDesignError(
        f"no stable network was found, as the polling is {slow}: {cause}; {', or '.join(remedies)}"
    )


def _growth(plant: ScaledPlant, hidden: Matrix) -> float:
    poles = np.linalg.eigvals(hidden.T @ plant.A @ hidden)
    return math.log(np.abs(poles).max()) if hidden.size else -math.inf


def _mode(problem: Problem, plant: ScaledPlant, hidden: Matrix) -> str:
    """The fastest of the hidden modes: its pole, and the states that it moves most."""
    poles, vectors = np.linalg.eig(hidden.T @ plant.A @ hidden)
    fastest = int(np.argmax(np.abs(poles)))
    pole, share = complex(poles[fastest]), np.abs(hidden @ vectors[:, fastest])
    kind = "unstable" if abs(pole) > 1 + 1e-5 else "undamped"
    if problem.plant.time == "continuous":
        own = np.append(np.linalg.eigvals(problem.plant.A), [0.0] * len(problem.drifting))
        distance = np.abs(np.exp(own * problem.sample_time) - pole)
        pole, where = complex(own[np.argmin(distance)]), "s = {} /s"
    else:
        where = "z = {}"
    # Rounding scatters the poles of a chain of integrators.
    noise = 1e-4 * min(1.0, float(np.linalg.norm(plant.A - np.eye(len(plant.A)))))
    noise /= problem.sample_time if problem.plant.time == "continuous" else 1.0
    real, imag = (x if abs(x) > noise else 0.0 for x in (pole.real, pole.imag))
    value = f"{real:.4g} ± {abs(imag):.4g}i" if imag else f"{real:.4g}"
    moved = [problem.extended_states[k] for k in np.flatnonzero(share > 0.2 * share.max())]
    return f"the {kind} mode at {where.format(value)} (mostly in {listed(moved)})"


def _nodes(problem: Problem, indices: Sequence[int]) -> str:
    names = [f'"{problem.nodes[i].name}"' for i in indices]
    return f"node {names[0]}" if len(names) == 1 else f"each of the nodes {listed(names)}"


def listed(names: Sequence[str], most: int = 4) -> str:
    """The first few names, and a count of the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
