"""From a problem to tuned filters."""

from ..conditioning import ScaledPlant
from ..errors import NoDesignError
from ..network import NodeFilter
from ..problem import Problem
from ..references import References
from ..schedule import window
from .descent import descend
from .mean_square import MeanSquare
from .model import build_model, to_filters
from .start import stabilise, without_radio


def tune(problem: Problem, plant: ScaledPlant, best: References) -> tuple[NodeFilter, ...]:
    """Tune every gain."""
    model = build_model(problem, plant, best, window(problem, 24))
    loss = max(problem.loss, 0.05)
    objective = MeanSquare(model, loss)
    gains = without_radio(model, plant)
    if objective(gains) is None:
        found = stabilise(model, gains, loss, 400)
        if found is None:
            raise NoDesignError("no stable network was found; lower network.poll_every")
        gains = found
    *_, (gains, _) = descend(model, objective, gains, predictor=False, trials=200, gain=1e-4)
    return to_filters(problem, plant, gains)
