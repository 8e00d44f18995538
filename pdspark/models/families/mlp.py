"""`mlp1`, `mlp2` and `mlp3`: the French study's narrow ReLU networks, fitted by L-BFGS in float32."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from pdspark.config.families import Grid
from pdspark.models.contract import FitFailed, Fitting, Settings
from pdspark.models.families.network import Inputs, Network, Rows, backpropagate, unflatten, weight_mask
from pdspark.models.libraries import np
from pdspark.models.parameters import LayerSizes, Parameters
from pdspark.models.sample import Sample

_HIDDEN = {"mlp1": [2], "mlp2": [4, 2], "mlp3": [8, 4, 2]}
_ATTEMPTS = 8


class NarrowParameters(Parameters):
    """A narrow ReLU network fitted by L-BFGS.

    Each unit of a layer is a weighted sum of the layer before, set to zero where it is negative. The log-odds
    of default are a weighted sum of the last layer. The weights minimise the log loss plus a penalty on their
    squares. The model can follow curved effects and interactions; its weights have no meaning one by one, and
    depend on a random start.

    Numbers are clipped to their training range, put on a signed logarithmic scale and standardised. A missing
    one takes a value chosen by the default rate of the rows that lacked it. Each category gets a 0/1 term.
    """

    default_grid: ClassVar[Grid] = {"alpha": (100.0, 300.0, 1000.0, 3000.0), "random_state": (0, 1)}

    hidden_layer_sizes: LayerSizes | None = None
    """Units per hidden layer; by default (2) for mlp1, (4, 2) for mlp2 and (8, 4, 2) for mlp3."""
    alpha: NonNegativeFloat = 100.0
    """L2 penalty on the weights, against the loss summed over rows."""
    alpha_rows: NonNegativeInt = 100_000
    """For a sample with fewer rows, `alpha` shrinks in proportion; 0 leaves it as it is."""
    max_iter: PositiveInt = 200
    """Most L-BFGS iterations."""


@dataclass(eq=False)
class NarrowNetwork(Network):
    screened = True
    resumes = True

    @classmethod
    def fit(cls, kind: str, sample: Sample, settings: Settings, fitting: Fitting) -> NarrowNetwork:
        inputs, random = Inputs.of(sample), fitting.random(settings)
        sizes = [len(inputs.design.terms), *(settings["hidden_layer_sizes"] or _HIDDEN[kind]), 1]
        alpha, iterations = settings["alpha"], settings["max_iter"]
        rows = max(sample.weight.sum(), settings["alpha_rows"])
        start = fitting.start if fitting.start and fitting.start.design.terms == inputs.design.terms else None

        for attempt in range(_ATTEMPTS):
            # Under too strong a penalty a constant is the true optimum, and no new start can help.
            eased = alpha / 10 ** (max(attempt - 1, 0) / 2)
            staged = fitting.warm_start and inputs.small is not inputs.rows
            if start and not attempt:
                flat = np.concatenate([layer.ravel() for layer in start.layers])
            else:
                flat = inputs.first_guess(sizes, random, lean=0.7)
                if fitting.brief or staged:
                    steps = iterations // (5 if fitting.brief else 2)
                    flat = _descend(flat, sizes, inputs.small, eased / rows, steps)
            if not fitting.brief and not (staged and inputs.collapsed(unflatten(flat, sizes))):
                steps = iterations // 6 if staged and not start else iterations
                flat = _descend(flat, sizes, inputs.rows, eased / rows, steps)
            layers = unflatten(flat, sizes)
            if not inputs.collapsed(layers):
                if attempt:
                    lower = f", with alpha lowered from {alpha:.4g} to {eased:.4g}" if eased < alpha else ""
                    fitting.notes.append(f"The network collapsed and was restarted{lower}.")
                break
            if fitting.brief:
                raise FitFailed("The network collapsed.")
        else:
            fitting.notes.append(
                f"The network collapsed from {_ATTEMPTS} starts; it holds a linear fit instead."
            )
            layers = inputs.as_line(sizes)
        judged_on = inputs.small if fitting.brief else inputs.rows
        return cls(kind, sample.spec, inputs.design, judged_on.levelled(layers))


def _descend(flat: np.ndarray, sizes: list[int], rows: Rows, penalty: float, iterations: int) -> np.ndarray:
    """Minimises mean log loss + penalty / 2 x |weights|^2, which is scikit-learn's objective."""
    from scipy.optimize import fmin_l_bfgs_b

    ridge = penalty * weight_mask(sizes).astype(np.float64)
    rate = float(rows.weight @ rows.target)
    # The loss of a rare event is small; on this scale the same tolerances suit any default rate.
    scale = 1 / (rate * (1 - rate))

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(len(point), dtype=np.float32)
        layers, by_layer = unflatten(point.astype(np.float32), sizes), unflatten(gradient, sizes)
        loss = sum(backpropagate(layers, block, by_layer) for block in rows.blocks)
        return scale * (loss + ridge @ point**2 / 2), scale * (gradient + ridge * point)

    steps = max(iterations, 1)
    found = fmin_l_bfgs_b(objective, flat.astype(np.float64), factr=1e9, maxiter=steps, maxfun=2 * steps)[0]
    return found.astype(np.float32)
