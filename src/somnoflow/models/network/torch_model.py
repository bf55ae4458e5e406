"""The network in PyTorch, for training. No other module imports PyTorch, and only a fit imports it.

The layers are those of `layers`, which says what they are.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from somnoflow.models.network.batches import Batch
from somnoflow.models.network.inputs import FEATURES, Inputs
from somnoflow.models.network.layers import Architecture, Weights, padding_of
from somnoflow.support.arrays import FloatArray

_WEIGHT_DECAY = 0.05
_LONGEST_GRADIENT = 1.0


class TorchNetwork:
    """The weights and their optimiser, on a GPU if there is one."""

    def __init__(self, weights: Weights, architecture: Architecture, dropout: float) -> None:
        self._device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self._architecture = architecture
        self._dropout = dropout
        self._weights = {
            name: torch.tensor(weights[name], device=self._device, requires_grad=True)
            for name in sorted(weights)
        }
        self._optimiser = torch.optim.AdamW(
            self._weights.values(), weight_decay=_WEIGHT_DECAY, fused=True
        )

    def weights(self) -> Weights:
        """A copy of the weights as they are now."""
        return {name: _to_array(tensor) for name, tensor in self._weights.items()}

    def optimiser_state(self) -> dict[str, FloatArray]:
        """The optimiser's running means and step counts, as `INDEX.NAME`."""
        arrays = {}
        for index, state in self._optimiser.state_dict()["state"].items():
            for name, tensor in state.items():
                arrays[f"{index}.{name}"] = _to_array(tensor)
        return arrays

    def restore_optimiser(self, arrays: dict[str, FloatArray]) -> None:
        """Go on from what `optimiser_state` gave."""
        saved = self._optimiser.state_dict()
        for key, array in arrays.items():
            index, name = key.split(".")
            saved["state"].setdefault(int(index), {})[name] = torch.tensor(array)
        self._optimiser.load_state_dict(saved)

    def step(self, batch: Batch, learning_rate: float, rng: np.random.Generator) -> None:
        """Learn from one batch, by its cross-entropy."""
        targets = self._tensor(batch.targets)
        log_probabilities = functional.log_softmax(self._logits(batch.inputs, rng), dim=2)
        loss = -(targets * log_probabilities).sum(dim=2).mean()
        self._optimiser.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(self._weights.values(), _LONGEST_GRADIENT)
        for group in self._optimiser.param_groups:
            group["lr"] = learning_rate
        self._optimiser.step()

    def logits(self, inputs: Inputs) -> FloatArray:
        """One night's scores by epoch and class, without dropout."""
        with torch.no_grad():
            as_batch = {name: values[None] for name, values in inputs.items()}
            return _to_array(self._logits(as_batch, rng=None)[0])

    def _logits(self, inputs: Inputs, rng: np.random.Generator | None) -> Tensor:
        """By piece, epoch and class. In between, tensors are by piece, channel and time."""
        encodings: list[Tensor] = []
        for name, values in inputs.items():
            # A series that no piece has would add only zeros.
            if name == FEATURES or values[..., -1].any() or not encodings:
                encodings.append(self._encode(name, self._tensor(values), rng))
        state = torch.stack(encodings).sum(dim=0)
        for block, dilation in enumerate(self._architecture.dilations):
            wide = self._convolve(f"block.{block}.wide", state, dilation=dilation)
            state = state + self._convolve(f"block.{block}.out", self._drop(wide.relu(), rng))
        return self._convolve("classes", state).transpose(1, 2)

    def _encode(self, name: str, values: Tensor, rng: np.random.Generator | None) -> Tensor:
        n_epochs = values.shape[1]
        state = values.flatten(1, 2).transpose(1, 2)
        if name == FEATURES:
            return self._convolve(f"{name}.out", self._drop(state, rng))
        for index, stride in enumerate(self._architecture.strides[name]):
            state = self._convolve(f"{name}.{index}", state, stride).relu()
        by_epoch = state.reshape(*state.shape[:2], n_epochs, -1).mean(dim=3)
        is_present = values[..., -1].amax(dim=2)[:, None, :]
        return is_present * self._convolve(f"{name}.out", self._drop(by_epoch, rng))

    def _convolve(self, name: str, values: Tensor, stride: int = 1, dilation: int = 1) -> Tensor:
        kernel = self._weights[f"{name}.kernel"]
        padding = padding_of(kernel.shape[2], stride, dilation)
        # As an image of one row, the channels can stay last in memory, which is faster on a CPU.
        result = functional.conv2d(
            values[:, :, None, :].contiguous(memory_format=torch.channels_last),
            kernel[:, :, None, :],
            self._weights[f"{name}.bias"],
            stride=(1, stride),
            padding=(0, padding),
            dilation=(1, dilation),
        )
        return result.squeeze(2)

    def _drop(self, values: Tensor, rng: np.random.Generator | None) -> Tensor:
        """Dropout of whole channels, since neighbouring epochs would stand in for each other.

        NumPy draws it, so that PyTorch's own generator needs no seeding and no saving.
        """
        if rng is None:
            return values
        kept = rng.random((*values.shape[:2], 1)) >= self._dropout
        return values * self._tensor(kept / (1 - self._dropout))

    def _tensor(self, values: FloatArray) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self._device)


def _to_array(tensor: Tensor) -> FloatArray:
    return tensor.detach().cpu().numpy().copy()
