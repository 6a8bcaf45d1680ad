"""The leaky network in plain torch: for other devices, and to test the kernels against."""

from typing import Any

import numpy as np
import torch

from neurodyn.core.errors import NeurodynError
from neurodyn.networks.offers.network import Dynamics, Network, Weights
from neurodyn.networks.offers.noise import normals


class TorchNetwork(Network):
    """Takes its gradients from autograd, with the noise that the kernels would draw."""

    def __init__(self, weights: Weights, dynamics: Dynamics, device: str) -> None:
        super().__init__(weights, dynamics)
        try:
            torch.zeros(1, device=device).cpu()
        except (RuntimeError, AssertionError, ImportError, TypeError) as error:
            reason = str(error).splitlines()[0]
            raise NeurodynError(
                f'device={device!r} cannot be used ({reason}). Use "cpu", or one that torch has.'
            ) from error
        self.device = device

    def gradients(
        self, weights: Weights, inputs: np.ndarray, targets: np.ndarray, keys: np.ndarray
    ) -> tuple[float, Weights]:
        w = {name: self._tensor(values).requires_grad_() for name, values in weights.items()}
        alpha, unit_noise, input_noise = self.dynamics
        noise = self._tensor(normals(keys, inputs.shape[2])).transpose(1, 2)
        of_units, of_inputs = (noise[..., rows] for rows in self.noise_rows())
        given = self._tensor(inputs.T) + input_noise * of_inputs
        wanted = self._tensor(targets.T)
        with torch.enable_grad():
            x, rates = w["initial_state"], []
            for drive, kick in zip(given @ w["input"].T + w["bias"], of_units, strict=True):
                x = (1 - alpha) * x + alpha * (x.relu() @ w["recurrent"].T + drive)
                x = x + unit_noise * kick
                rates.append(x.relu())
            outputs = torch.stack(rates) @ w["readout"].T + w["readout_bias"]
            loss = (outputs - wanted)[~wanted.isnan()].square().mean()
            loss.backward()
        return loss.item(), {name: values.grad.cpu().numpy() for name, values in w.items()}

    def _tensor(self, values: np.ndarray) -> Any:
        return torch.tensor(values, device=self.device)
