"""A logistic regression on binned terms, in which the data decide how far each part of each term is shrunk.

Coefficients have Student's prior, with a scale per term and kind of column that leans on the other terms'.
Scales follow MacKay's (1992) evidence updates, one term at a time. A borrower's rows are not independent
evidence, so each term's likelihood is divided by its design effect (Rao and Scott, 1981).
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from pdspark.models.contract import to_log_odds, to_pd
from pdspark.models.libraries import np
from pdspark.models.loss import summed_log_loss
from pdspark.models.sample import Sample

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TREND, CURVE, STEP, HEAP, APART, LEVEL, BEND, PAIR = range(8)
# The variance in log-odds that each kind of column is expected to have, before any rows are seen,
# in a model of up to so many features.
_EXPECTED = (0.03, 0.02, 0.1, 0.02, 0.5, 0.05, 0.03, 0.01)
_FEATURES = 10
# The degrees of freedom that the expectation counts for against all terms, all terms against one term,
# and a term against one of its columns. The last is finite, so that a true jump escapes the smoothing.
_SHARED, _OWN, _TAILS = 2.0, 2.0, 3.0
_UPDATES = 3
_LEAST_DESIGN_EFFECT = 0.02
_MAX_ITERATIONS = 200
# Solving ends when a step gains less log-likelihood than this.
_TOLERANCE = 0.005


@dataclass(eq=False)
class Term:
    """One feature's or pair's part of the log-odds: coefficients on columns over its bins."""

    slots: np.ndarray
    """Each row's slot."""
    basis: np.ndarray | None
    """Slots x columns; None for a column per slot."""
    kinds: np.ndarray
    design_effect: float = 1.0
    coefficients: np.ndarray = field(init=False)
    scales: np.ndarray = field(init=False)
    stretch: np.ndarray = field(init=False)
    """Each column's variance over its kind's."""

    def __post_init__(self) -> None:
        self.coefficients, self.stretch = np.zeros(len(self.kinds)), np.ones(len(self.kinds))
        self.scales = np.array(_EXPECTED)

    @property
    def variances(self) -> np.ndarray:
        """The prior variance of each coefficient."""
        return self.scales[self.kinds] * self.stretch

    @property
    def slot_count(self) -> int:
        return len(self.kinds if self.basis is None else self.basis)

    @property
    def effects(self) -> np.ndarray:
        """The term's log-odds in each slot."""
        return self.by_slot(self.coefficients)

    def by_slot(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients if self.basis is None else self.basis @ coefficients

    def tally(self, values: np.ndarray) -> np.ndarray:
        """The rows' values summed by slot."""
        return np.bincount(self.slots, values, self.slot_count)

    def by_column(self, tallies: np.ndarray) -> np.ndarray:
        return tallies if self.basis is None else tallies @ self.basis

    def gradient(self, residual: np.ndarray) -> np.ndarray:
        return self.by_column(self.tally(residual))

    def information(self, curvature: np.ndarray) -> np.ndarray:
        """The term's block of the Hessian, or its diagonal where that is all."""
        mass = self.tally(curvature)
        return mass if self.basis is None else self.basis.T * mass @ self.basis


def _memberships(terms: list[Term], rows: int) -> tuple[csr_array, list[slice]]:
    """A 1 for each row's slots, as rows x slots, and each term's slots. The first slot holds every row."""
    from scipy.sparse import csr_array

    ends = np.cumsum([1, *(term.slot_count for term in terms)])
    slots = np.zeros((len(ends), rows), np.int32)
    for at, term in enumerate(terms):
        slots[at + 1] = term.slots + ends[at]
    starts = np.arange(0, slots.size + 1, len(ends), dtype=np.int32)
    members = csr_array((np.ones(slots.size), slots.T.ravel(), starts), (rows, ends[-1]))
    return members, [slice(*pair) for pair in pairwise(ends)]


def _times(block: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return block * vector if block.ndim == 1 else block @ vector


def _inverse(information: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    if information.ndim == 1:
        return 1 / (information + penalty)
    return np.linalg.inv(information + np.diag(penalty))


class Smoother:
    """Fits the terms' coefficients and priors together. `smoothing` multiplies every design effect."""

    def __init__(self, sample: Sample, terms: list[Term], smoothing: float) -> None:
        self.target, self.weight, self.terms, self.smoothing = sample.target, sample.weight, terms, smoothing
        self.intercept = float(to_log_odds(sample.default_rate))
        self.margin = np.full(len(sample), self.intercept)
        # Many features share out the risk; they do not each bring their own.
        self._expected = self._shared = np.array(_EXPECTED) * min(1, _FEATURES / max(len(terms), 1))
        for term in terms:
            term.scales = self._expected.copy()
        self._borrower = np.unique(sample.group, return_inverse=True)[1]

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's weighted residual and curvature."""
        pds = to_pd(self.margin)
        return self.weight * (self.target - pds), self.weight * pds * (1 - pds)

    def design_effect(self, cells: np.ndarray) -> float:
        """The variance of the cells' residuals summed by borrower, over that of independent, whole rows."""
        residual = self.derivatives()[0]
        together = np.unique(self._borrower * (cells.max() + 1) + cells, return_inverse=True)[1]
        ratio = np.sum(np.bincount(together, residual) ** 2) / np.sum(residual**2 / self.weight)
        return self.smoothing * max(float(ratio), _LEAST_DESIGN_EFFECT)

    def solve(self) -> None:
        """Fits the coefficients under the current priors.

        It uses conjugate gradients, preconditioned by each term's own block, so the cost is linear in the
        number of columns.
        """
        terms = self.terms
        members, places = _memberships(terms, len(self.target))
        by_slot = members.T
        self.margin = members @ np.concatenate([[self.intercept], *(term.effects for term in terms)])
        ends = np.cumsum([1, *(len(term.kinds) for term in terms)])
        spans = [slice(*ends[i : i + 2]) for i in range(len(terms))]
        beta = np.concatenate([[self.intercept], *(term.coefficients for term in terms)])
        penalty = np.concatenate([[0.0], *(term.design_effect / term.variances for term in terms)])
        loss = summed_log_loss(self.margin, self.target, self.weight) + penalty @ beta**2 / 2
        for iteration in range(_MAX_ITERATIONS):
            residual, curvature = self.derivatives()
            if iteration in (0, 4, 40):
                blocks = [
                    _inverse(term.information(curvature), penalty[span])
                    for term, span in zip(terms, spans, strict=True)
                ]
                level, direction, last, size = curvature.sum(), beta * 0, beta * 0, np.inf
            tallies = by_slot @ residual
            gradients = map(Term.by_column, terms, (tallies[place] for place in places))
            slope = np.concatenate([[residual.sum()], *gradients]) - penalty * beta
            scaled = np.concatenate([slope[:1] / level, *map(_times, blocks, (slope[s] for s in spans))])
            direction = scaled + max(0.0, scaled @ (slope - last) / size) * direction
            last, size = slope, scaled @ slope
            if size < 1e-12:
                break
            moves = map(Term.by_slot, terms, (direction[span] for span in spans))
            move = members @ np.concatenate([direction[:1], *moves])
            length = slope @ direction / (curvature @ move**2 + penalty @ direction**2)
            for _ in range(30):
                margin, moved = self.margin + length * move, beta + length * direction
                gain = loss - summed_log_loss(margin, self.target, self.weight) - penalty @ moved**2 / 2
                if gain >= 0:
                    self.margin, beta, loss = margin, moved, loss - gain
                    break
                length /= 2
            if gain < _TOLERANCE:
                break
        self.intercept = float(beta[0])
        for term, span in zip(terms, spans, strict=True):
            term.coefficients = beta[span]

    def adapt(self) -> None:
        """Moves the priors towards what each term's partial residuals show, and solves again."""
        residual, curvature = self.derivatives()
        evidence = []
        for term in self.terms:
            block = term.information(curvature)
            pull = term.gradient(residual) + _times(block, term.coefficients)
            evidence.append((term, block / term.design_effect, pull / term.design_effect))
        for _ in range(_UPDATES):
            squares, freedoms = self._expected * _SHARED, np.full(len(_EXPECTED), _SHARED)
            for term, block, pull in evidence:
                posterior = _inverse(block, 1 / term.variances)
                square = _times(posterior, pull) ** 2
                freedom = 1 - (posterior if posterior.ndim == 1 else np.diag(posterior)) / term.variances
                own = np.bincount(term.kinds, square / term.stretch, len(_EXPECTED))
                used = np.bincount(term.kinds, freedom, len(_EXPECTED))
                # A pair was picked for looking strong, so its own rows would overstate its scale.
                term.scales[:PAIR] = ((own + _OWN * self._shared) / (used + _OWN))[:PAIR]
                term.stretch = (square / term.scales[term.kinds] + _TAILS) / (freedom + _TAILS)
                # However many columns a term has, it has one voice.
                squares += own / (used + _OWN)
                freedoms += used / (used + _OWN)
            self._shared = squares / freedoms
        self.solve()
