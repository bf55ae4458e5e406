"""The network's layers, their first weights, and running them in NumPy.

Each series has an encoder: strided convolutions, averaged over each epoch. The encodings of the
inputs that an epoch has are added up. Residual blocks of dilated convolutions then run over the
night's epochs. `torch_model` runs the same layers for training.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pydantic

from somnoflow.models.constants import CHECKED, Length
from somnoflow.models.network.inputs import BEATS, BREATHING, FEATURES, HEART_RATE, Inputs
from somnoflow.support.arrays import FloatArray

Weights = dict[str, FloatArray]
"""A layer's `NAME.kernel` is by output, input and tap. Its `NAME.bias` is by output."""


@dataclass(frozen=True)
class Convolution:
    """One layer of an encoder."""

    taps: int
    stride: int
    width_share: float
    """Its number of channels, as a share of the network's width."""


_FAST_ENCODER = (Convolution(8, 2, 1 / 3), Convolution(7, 3, 1 / 3), Convolution(6, 2, 2 / 3))
ENCODERS = {
    BEATS: _FAST_ENCODER,
    HEART_RATE: (Convolution(5, 1, 1 / 3), Convolution(6, 2, 2 / 3)),
    BREATHING: _FAST_ENCODER,
}
_BLOCK_TAPS = 5
# The dilation doubles from block to block, and starts again after so many blocks.
_BLOCKS_PER_CYCLE = 6


@pydantic.dataclasses.dataclass(frozen=True, config=CHECKED)
class Architecture:
    """What the shapes of a network's weights do not tell."""

    strides: dict[str, tuple[Length, ...]]
    """By series, for each layer of its encoder."""
    dilations: tuple[Length, ...]
    """For each block over the night."""

    @classmethod
    def of_depth(cls, depth: int) -> "Architecture":
        """That of the network that `initial_weights` makes."""
        strides = {
            name: tuple(layer.stride for layer in encoder) for name, encoder in ENCODERS.items()
        }
        return cls(strides, tuple(2 ** (block % _BLOCKS_PER_CYCLE) for block in range(depth)))


def padding_of(taps: int, stride: int, dilation: int) -> int:
    """The zeros at each end that leave one output for every `stride` inputs."""
    return (dilation * (taps - 1) + 1 - stride) // 2


def initial_weights(
    n_channels: Mapping[str, int], width: int, depth: int, n_classes: int, seed: int
) -> Weights:
    """Random weights (He et al. 2015) for the inputs that have these numbers of channels."""
    rng = np.random.default_rng(seed)
    weights = {}

    def add(name: str, n_outputs: int, n_inputs: int, taps: int = 1, gain: float = 1.0) -> None:
        deviation = gain * np.sqrt(2 / (n_inputs * taps))
        kernel = deviation * rng.standard_normal((n_outputs, n_inputs, taps))
        weights[f"{name}.kernel"] = kernel.astype(np.float32)
        weights[f"{name}.bias"] = np.zeros(n_outputs, dtype=np.float32)

    for name, n_inputs in n_channels.items():
        for index, layer in enumerate(ENCODERS.get(name, ())):
            n_outputs = round(layer.width_share * width)
            add(f"{name}.{index}", n_outputs, n_inputs, layer.taps)
            n_inputs = n_outputs
        # It starts at zero, so an input that no training night has is never listened to.
        add(f"{name}.out", width, n_inputs, gain=0)
    for block in range(depth):
        add(f"block.{block}.wide", width // 2, width, _BLOCK_TAPS)
        add(f"block.{block}.out", width, width // 2, gain=1 / depth)
    add("classes", n_classes, width, gain=0.5)
    return weights


def logits(weights: Weights, architecture: Architecture, inputs: Inputs) -> FloatArray:
    """One night's scores, by epoch and class."""
    encodings = [_encode(weights, architecture, name, values) for name, values in inputs.items()]
    state = np.sum(encodings, axis=0)
    for block, dilation in enumerate(architecture.dilations):
        wide = _convolve(weights, f"block.{block}.wide", state, dilation=dilation)
        state = state + _convolve(weights, f"block.{block}.out", np.maximum(wide, 0))
    return _convolve(weights, "classes", state)


def _encode(
    weights: Weights, architecture: Architecture, name: str, values: FloatArray
) -> FloatArray:
    """By epoch and channel. A series gives 0 for an epoch in which it has no sample."""
    n_epochs, _, n_channels = values.shape
    state = values.reshape(-1, n_channels)
    if name == FEATURES:
        return _convolve(weights, f"{name}.out", state)
    for index, stride in enumerate(architecture.strides[name]):
        state = np.maximum(_convolve(weights, f"{name}.{index}", state, stride), 0)
    by_epoch = state.reshape(n_epochs, -1, state.shape[1]).mean(axis=1)
    is_present = values[:, :, -1].max(axis=1, keepdims=True)
    return is_present * _convolve(weights, f"{name}.out", by_epoch)


def _convolve(
    weights: Weights, name: str, values: FloatArray, stride: int = 1, dilation: int = 1
) -> FloatArray:
    """`values` and the result are by time and channel."""
    kernel = weights[f"{name}.kernel"]
    taps = kernel.shape[2]
    padding = padding_of(taps, stride, dilation)
    padded = np.pad(values, ((padding, padding), (0, 0)))
    n_outputs = len(values) // stride
    result = np.tile(weights[f"{name}.bias"], (n_outputs, 1))
    for tap in range(taps):
        result += padded[tap * dilation :: stride][:n_outputs] @ kernel[:, :, tap].T
    return result
