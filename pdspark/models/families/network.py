"""What the networks share: scoring, back-propagation, and telling a collapsed fit."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from pdspark.models.contract import Model, Settings, in_blocks, to_log_odds
from pdspark.models.design import Design, Recipe
from pdspark.models.loss import auc, level_shift, summed_log_loss
from pdspark.models.newton import fit_logistic
from pdspark.models.sample import Sample

# Weights, units x inputs, and biases, units x 1.
Layers = list[tuple[np.ndarray, np.ndarray]]
_SMALL_ROWS = 12_000


@dataclass(eq=False)
class Network(Model):
    design: Design
    layers: Layers

    @classmethod
    def is_random(cls, settings: Settings) -> bool:
        return True

    def margin(self, frame: pd.DataFrame) -> np.ndarray:
        return in_blocks(frame, self._score)

    def _score(self, frame: pd.DataFrame) -> np.ndarray:
        (first, first_bias), *later = [(w.astype(np.float64), b.astype(np.float64)) for w, b in self.layers]
        units = self.design.project(frame, first.T, first_bias[:, 0])
        for weights, bias in later:
            np.maximum(units, 0.0, out=units)
            # Input by input, as in Design.project.
            sums = np.repeat(bias, len(frame), axis=1)
            for total, row in zip(sums, weights, strict=True):
                for factor, values in zip(row, units, strict=True):
                    total += factor * values
            units = sums
        return units[0]


@dataclass(eq=False)
class Rows:
    """Preprocessed rows in float32, terms x rows, with weights that add up to 1."""

    matrix: np.ndarray
    target: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Rows:
        return cls(matrix, target.astype(np.float32), (weight / weight.sum()).astype(np.float32))

    def auc(self, layers: Layers) -> float:
        return auc(forward(layers, self.matrix)[-1][0], self.target, self.weight.astype(np.float64))

    def levelled(self, layers: Layers) -> Layers:
        """A copy whose mean PD on these rows is their default rate."""
        shift = level_shift(forward(layers, self.matrix)[-1][0], self.target, self.weight)
        *hidden, (weights, bias) = [(w.copy(), b.copy()) for w, b in layers]
        return [*hidden, (weights, bias + np.float32(shift))]


@dataclass(eq=False)
class Inputs:
    """One fold's rows as a network sees them, and a linear fit to start from and to be judged against."""

    design: Design
    rows: Rows
    small: Rows
    """A reweighted part of the rows that keeps the rarer outcome; all of them where they are few."""
    linear: np.ndarray
    linear_auc: float

    @classmethod
    def of(cls, sample: Sample) -> Inputs:
        return sample.once("network", lambda: cls._prepare(sample))

    @classmethod
    def _prepare(cls, sample: Sample) -> Inputs:
        design = sample.once("design", lambda: Design.learn(sample, Recipe()))
        rows = small = Rows.of(design.matrix(sample, np.float32), sample.target, sample.weight)
        if len(sample) > 1.5 * _SMALL_ROWS:
            outcome = sample.target.astype(np.intp)
            share = sample.weight / np.bincount(outcome, sample.weight)[outcome]
            rare = min(np.bincount(outcome).min(), _SMALL_ROWS / 2)
            chance = np.minimum(1, share * (_SMALL_ROWS - rare))
            kept = np.random.default_rng(0).random(len(sample)) < chance
            matrix = np.ascontiguousarray(rows.matrix[:, kept])
            small = Rows.of(matrix, sample.target[kept], (sample.weight / chance)[kept])
        matrix, weight = small.matrix.astype(np.float64), small.weight * sample.weight.sum()
        linear = fit_logistic(matrix, small.target, weight, penalty=10.0, tolerance=1.0)
        return cls(design, rows, small, linear, auc(linear[1:] @ matrix, small.target, weight))

    def collapsed(self, layers: Layers) -> bool:
        """Whether the network ranks its own training rows clearly worse than a straight line does."""
        return not self.small.auc(layers) - 0.5 > 0.85 * (self.linear_auc - 0.5)

    def as_line(self, sizes: list[int]) -> Layers:
        """A network that computes the linear fit, through one unit a layer that never switches off."""
        layers = unflatten(np.zeros(parameter_count(sizes), dtype=np.float32), sizes)
        layers[0][0][0], layers[0][1][0] = self.linear[1:], self.linear[0] + 40
        for weights, _ in layers[1:]:
            weights[0, 0] = 1
        layers[-1][1][0] = -40
        return layers

    def first_guess(self, sizes: list[int], random: np.random.Generator, lean: float) -> np.ndarray:
        """Random weights, with biases under which every unit starts alive on three rows in four.

        `lean` tilts the first layer towards the linear fit, which a narrow network may die before finding.
        """
        flat = np.zeros(parameter_count(sizes), dtype=np.float32)
        layers, units = unflatten(flat, sizes), self.small.matrix[:, :: -(-len(self.small.target) // 2000)]
        for i, (weights, bias) in enumerate(layers):
            weights[:] = random.uniform(-1, 1, weights.shape) * np.sqrt(6 / sum(weights.shape))
            if i == 0 and lean:
                direction = self.linear[1:] / (np.linalg.norm(self.linear[1:]) or 1.0)
                weights[:] = 0.4 * weights + lean * random.choice([-1, 1], (len(weights), 1)) * direction
            sums = weights @ units
            bias[:] = -np.quantile(sums, 0.25, axis=1, keepdims=True)
            units = np.maximum(sums + bias, 0)
        layers[-1][1][:] = to_log_odds(float(self.rows.weight @ self.rows.target)) - sums.mean()
        return flat


def parameter_count(sizes: list[int]) -> int:
    return sum((inputs + 1) * units for inputs, units in pairwise(sizes))


def unflatten(flat: np.ndarray, sizes: list[int]) -> Layers:
    """Layers as views of one vector."""
    layers, first = [], 0
    for inputs, units in pairwise(sizes):
        middle, last = first + inputs * units, first + (inputs + 1) * units
        layers.append((flat[first:middle].reshape(units, inputs), flat[middle:last, None]))
        first = last
    return layers


def weight_mask(sizes: list[int]) -> np.ndarray:
    """1 at the weights, which are penalised, and 0 at the biases."""
    mask = np.zeros(parameter_count(sizes), dtype=np.float32)
    for weights, _ in unflatten(mask, sizes):
        weights[:] = 1
    return mask


def forward(layers: Layers, matrix: np.ndarray) -> list[np.ndarray]:
    """The inputs, each hidden layer's units, and the log-odds."""
    units = [matrix]
    for i, (weights, bias) in enumerate(layers, start=1):
        sums = weights @ units[-1]
        sums += bias
        units.append(np.maximum(sums, 0, out=sums) if i < len(layers) else sums)
    return units


def backpropagate(layers: Layers, rows: Rows, gradient: Layers) -> float:
    """Adds the gradient of the weighted log loss to `gradient`, and returns that loss."""
    *units, margin = forward(layers, rows.matrix)
    error = rows.weight * (1 / (1 + np.exp(-np.maximum(margin, -60))) - rows.target)
    for i in reversed(range(len(layers))):
        by_weights, by_bias = gradient[i]
        by_weights += error @ units[i].T
        by_bias += error.sum(axis=1, keepdims=True)
        if i:
            error = layers[i][0].T * error if len(error) == 1 else layers[i][0].T @ error
            error *= units[i] > 0
    return summed_log_loss(margin[0], rows.target, rows.weight)
