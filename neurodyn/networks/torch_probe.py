"""Recording one part of a torch module, whatever the order of its axes."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.utils.rnn import PackedSequence, pad_packed_sequence

from neurodyn.core.errors import NeurodynError, counted, listing


@dataclass
class Probe:
    module: Any
    target: Any  # the module, or a part of it
    batch_first: bool
    all_layers: bool
    call: Callable[[Any, Any], Any] | None

    def channels(self, count: int) -> dict[str, list[Any]]:
        """The units' names, with their layer and direction where there are several."""
        labels: dict[str, list[Any]] = {"channel": [f"unit{k}" for k in range(count)]}
        rnn = self.target
        if isinstance(rnn, nn.RNNBase) and (self.all_layers or rnn.bidirectional):
            layers = range(0 if self.all_layers else rnn.num_layers - 1, rnn.num_layers)
            directions = ["forward", "backward"][: 1 + rnn.bidirectional]
            units = list(product(layers, directions, range(rnn.proj_size or rnn.hidden_size)))
            if len(units) == count:
                labels |= {"layer": [u[0] for u in units], "direction": [u[1] for u in units]}
        return labels

    def run(self, values: np.ndarray) -> np.ndarray:
        """From inputs to units, both ``(trial, channel, time)``."""
        n_trials, _, n_steps = values.shape
        if n_trials == n_steps:
            # One more trial, so that shapes tell the two axes apart.
            return self.run(np.concatenate([values, values[:1]]))[:-1]
        own = chain(self.module.parameters(), self.module.buffers())
        like = next((t for t in own if t.is_floating_point()), torch.zeros(()))
        x = torch.tensor(np.ascontiguousarray(values.transpose(0, 2, 1))).to(like)
        outputs = self._outputs(x if self.batch_first else x.transpose(0, 1).contiguous(), n_trials)
        shapes = {tuple(output.shape) for output in outputs}
        shape = next(iter(shapes), ())
        if len(outputs) == 1 and len(shape) == 3 and {*shape[:2]} == {n_trials, n_steps}:
            found = outputs[0] if shape[0] == n_trials else outputs[0].transpose(0, 1)
        elif (len(outputs), len(shapes)) == (n_steps, 1) and shape[:-1] in (
            (n_trials,),
            (1, n_trials),
            (n_trials, 1),
        ):
            found = torch.stack([output.reshape(n_trials, -1) for output in outputs], dim=1)
        else:
            raise NeurodynError(
                f"{type(self.target).__name__} gave {counted(len(outputs), 'output')}, of shape "
                f"{listing(shapes)}, for {n_trials} trials of {n_steps} steps. Name a submodule "
                "that gives (trial, time, unit) once, or (trial, unit) at each step; and check "
                "batch_first."
            )
        found = found if found.dtype == torch.float64 else found.float()
        if not found.isfinite().all():
            raise NeurodynError(
                f"{type(self.target).__name__} gave values that are not finite. "
                "Check its weights, and the scale of the inputs."
            )
        return found.numpy().transpose(0, 2, 1)

    def _outputs(self, x: Any, n_trials: int) -> list[Any]:
        outputs, n_steps = [], x.shape[int(self.batch_first)]

        def record(part: Any, arguments: Any, keywords: Any, output: Any) -> None:
            layers = []
            if self.all_layers:
                given = dict(zip(("input", "hx"), arguments, strict=False)) | keywords
                layers = [_through(lower, **given) for lower in self._lower_layers]
            tensors = [_tensor(own, part) for own in (*layers, output)]
            # cat copies, so that a later operation in place cannot change them.
            outputs.append(torch.cat(tensors, dim=-1).cpu())

        def check_axes(part: Any, arguments: Any) -> None:
            swapped = (n_steps, n_trials) if part.batch_first else (n_trials, n_steps)
            if arguments and tuple(getattr(arguments[0], "shape", ()))[:-1] == swapped:
                raise NeurodynError(
                    f"{type(part).__name__} would take the trials for time steps. "
                    f"Give batch_first={not self.batch_first}."
                )

        try:
            with ExitStack() as hooks:
                for part in self.module.modules():
                    if isinstance(part, nn.RNNBase):
                        hooks.enter_context(part.register_forward_pre_hook(check_axes))
                hooked = self.target is not self.module or self.all_layers
                if hooked:
                    hooks.enter_context(self.target.register_forward_hook(record, with_kwargs=True))
                result = self.module(x) if self.call is None else self.call(self.module, x)
        except NeurodynError:
            raise
        except (RuntimeError, TypeError, ValueError, IndexError, AssertionError) as error:
            raise NeurodynError(
                f"{type(self.module).__name__} failed on a tensor of shape {tuple(x.shape)}: "
                f"{str(error).rstrip('.')}. Check that inputs is (trial, channel, time). To pass "
                "further arguments, use call."
            ) from error
        return outputs if hooked else [_tensor(result, self.module).cpu()]

    @cached_property
    def _lower_layers(self) -> list[Any]:
        """The first layer, the first two and so on, since torch returns only the last."""
        rnn = self.target
        kind = next(kind for kind in (nn.LSTM, nn.GRU, nn.RNN) if isinstance(rnn, kind))
        own = {nn.LSTM: ["proj_size"], nn.GRU: [], nn.RNN: ["nonlinearity"]}[kind]
        options = {k: getattr(rnn, k) for k in ("bias", "batch_first", "bidirectional", *own)}
        stacks = []
        for depth in range(1, rnn.num_layers):
            # On no device, so that making it draws no random numbers.
            stack = kind(rnn.input_size, rnn.hidden_size, depth, device="meta", **options)
            weights = {name: getattr(rnn, name).detach().clone() for name in stack.state_dict()}
            stack.load_state_dict(weights, assign=True)
            stacks.append(stack.eval())
        return stacks


def _through(stack: Any, input: Any, hx: Any = None) -> Any:
    rows = stack.num_layers * (1 + stack.bidirectional)
    if hx is not None:
        hx = hx[:rows] if isinstance(hx, torch.Tensor) else tuple(own[:rows] for own in hx)
    return stack(input, hx)


def _tensor(output: Any, part: Any) -> Any:
    while isinstance(output, tuple | list) and output and not isinstance(output, PackedSequence):
        output = output[0]
    if isinstance(output, PackedSequence):
        output, lengths = pad_packed_sequence(output)
        if lengths.min() < len(output):
            raise NeurodynError(
                f"{type(part).__name__} packs trials of different lengths, and its padding would "
                "pass for activity. End the shorter trials' inputs in NaN instead."
            )
    if not isinstance(output, torch.Tensor) or output.is_complex() or not output.ndim:
        raise NeurodynError(
            f"{type(part).__name__} returns {type(output).__name__}, not a real tensor of units. "
            "Name a submodule, or use call to pick one."
        )
    return output
