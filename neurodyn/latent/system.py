"""The parameters of a linear dynamical system."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from neurodyn.core.errors import NeurodynError


class Inverse(NamedTuple):
    matrix: np.ndarray
    log_determinant: float  # of the covariance that was inverted


def inverted(covariance: np.ndarray) -> Inverse:
    """NaN unless the covariance is positive definite."""
    root, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        return Inverse(np.full_like(covariance, np.nan), np.nan)
    inverse_root = lapack.dtrtri(root, lower=True)[0]
    return Inverse(inverse_root.T @ inverse_root, 2 * np.log(root.diagonal()).sum())


@dataclass(frozen=True)
class System:
    """``x(t+1) = dynamics @ x(t) + noise`` and ``y(t) = emissions @ x(t) + offset + noise``."""

    dynamics: np.ndarray  # (latent, latent)
    dynamics_noise: np.ndarray  # (latent, latent)
    emissions: np.ndarray  # (feature, latent)
    offset: np.ndarray  # (feature,)
    emission_noise: np.ndarray  # (feature,) if diagonal, or (feature, feature)
    initial_mean: np.ndarray  # (latent,)
    initial_covariance: np.ndarray  # (latent, latent)

    @cached_property
    def noise_inverse(self) -> Inverse:
        """Of a full ``emission_noise``."""
        return inverted(self.emission_noise)


def compact(covariance: np.ndarray) -> np.ndarray:
    """A covariance's diagonal alone, if that is all it has."""
    diagonal = np.diag(covariance)
    return diagonal if np.count_nonzero(covariance) == np.count_nonzero(diagonal) else covariance


def checked_system(**parameters: ArrayLike) -> System:
    """A system from a user's arrays, in which a covariance may be given as its diagonal."""
    arrays = {name: np.array(array, dtype=float) for name, array in parameters.items()}
    n_features, n_latents = np.atleast_2d(arrays["emissions"]).shape[:2]
    covariances = {
        "dynamics_noise": (n_latents, n_latents),
        "emission_noise": (n_features, n_features),
        "initial_covariance": (n_latents, n_latents),
    }
    shapes = covariances | {
        "dynamics": (n_latents, n_latents),
        "emissions": (n_features, n_latents),
        "offset": (n_features,),
        "initial_mean": (n_latents,),
    }
    for name, shape in shapes.items():
        if name in covariances and arrays[name].ndim == 1:
            arrays[name] = np.diag(arrays[name])
        array = arrays[name]
        if array.shape != shape or not np.isfinite(array).all():
            raise NeurodynError(f"{name} must be finite and of shape {shape}, not {array.shape}.")
        if name in covariances and not _is_covariance(array):
            raise NeurodynError(f"{name} must be symmetric and positive definite.")
    return System(**arrays | {"emission_noise": compact(arrays["emission_noise"])})


def _is_covariance(matrix: np.ndarray) -> bool:
    symmetric = np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
    return bool(symmetric and np.linalg.eigvalsh(matrix)[0] > 0)
