"""The terms that training minimises, each a sum over trials and steps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from neurodyn.networks.value.backends import Array, Cpu
from neurodyn.networks.value.passes import Run


def _total(values: Array) -> Array:
    return values.reshape(len(values), -1).sum(1)


@dataclass
class Term(ABC):
    """``weight`` multiplies each summand, and broadcasts to ``(member, step, 1, trial)``."""

    on_states: ClassVar[bool] = False

    backend: Cpu
    inputs: Array
    weight: Array
    alive: Array | None = field(default=None, kw_only=True)

    def run(self, vectors: Array) -> Run:
        return Run(self.backend, vectors, self.inputs, self.alive)

    @abstractmethod
    def loss(self, run: Run) -> Array:
        """One number for each member."""

    @abstractmethod
    def derivatives(self, run: Run, signs: Array) -> tuple[Array, Array]:
        """At the outputs or the states: the slope, and the curvature's root times the signs."""


@dataclass
class SquaredError(Term):
    targets: Array

    def loss(self, run: Run) -> Array:
        return _total(self.weight * (run.outputs - self.targets) ** 2)

    def derivatives(self, run: Run, signs: Array) -> tuple[Array, Array]:
        signs = signs[:, :, : self.targets.shape[2]]
        return 2 * self.weight * (run.outputs - self.targets), (2 * self.weight) ** 0.5 * signs


class Energy(Term):
    """The rates."""

    on_states = True

    def loss(self, run: Run) -> Array:
        return _total(self.weight * run.rates)

    def derivatives(self, run: Run, signs: Array) -> tuple[Array, Array]:
        slope = self.weight * run.slopes
        # The true curvature changes sign. This is its limit for quiet units, and bounds it.
        return slope, slope**0.5 * signs


class LostInformation(Term):
    """How far ln(rate × (1 - rate)) falls short of its greatest value."""

    on_states = True

    def loss(self, run: Run) -> Array:
        size, xp = abs(run.states), self.backend.xp
        return _total(self.weight * (size + 2 * xp.log1p(xp.exp(-size)) - float(np.log(4))))

    def derivatives(self, run: Run, signs: Array) -> tuple[Array, Array]:
        curvature = 2 * self.weight * run.slopes
        return self.weight * (2 * run.rates - 1), curvature**0.5 * signs


@dataclass
class Surprise(Term):
    """Minus the log probability of a choice, whose log odds are ``contrast`` times the outputs."""

    contrast: Array

    def _log_odds(self, run: Run) -> Array:
        return (self.contrast * run.outputs).sum(2)[:, :, None]

    def loss(self, run: Run) -> Array:
        odds, xp = self._log_odds(run), self.backend.xp
        return _total(self.weight * (xp.log1p(xp.exp(-abs(odds))) + (abs(odds) - odds) / 2))

    def derivatives(self, run: Run, signs: Array) -> tuple[Array, Array]:
        miss = self.backend.sigmoid(-self._log_odds(run))
        root = (self.weight * miss * (1 - miss)) ** 0.5 * signs[:, :, :1]
        return -self.weight * miss * self.contrast, root * self.contrast


class Misses(Surprise):
    """The probability of not making that choice."""

    def loss(self, run: Run) -> Array:
        return _total(self.weight * self.backend.sigmoid(-self._log_odds(run)))

    def derivatives(self, run: Run, signs: Array) -> tuple[Array, Array]:
        miss = self.backend.sigmoid(-self._log_odds(run))
        slope = self.weight * miss * (1 - miss)
        # As for the energy, the slope bounds the curvature.
        return -slope * self.contrast, slope**0.5 * signs[:, :, :1] * self.contrast
