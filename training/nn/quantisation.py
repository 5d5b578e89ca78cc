"""Int4 weights and int8 activations, simulated with the arithmetic of the engine's packed kernels."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from training.common.model_folder import SCALE_SUFFIX, to_nibbles

STEP = "input_step"
CALIBRATION_BATCHES = 12
CALIBRATION_MOMENTUM = 0.9


def linear_layers(model: nn.Module) -> dict[str, nn.Linear]:
    return {name: module for name, module in model.named_modules() if isinstance(module, nn.Linear)}


class Int4(nn.Module):
    """Rounds each row to -8…7 times its scale. Gradients pass as if it did not."""

    scale: Tensor

    def __init__(self, weight: Tensor) -> None:
        super().__init__()
        # Clipping a row's few largest weights pays for itself in finer steps for the rest.
        widest = weight.abs().amax(1, keepdim=True).clamp(min=1e-4) / 7
        scales = torch.linspace(0.5, 1, 11, device=weight.device)[:, None, None] * widest
        errors = ((weight / scales).round().clamp(-8, 7) * scales - weight).square().sum(-1, keepdim=True)
        self.register_buffer("scale", scales.gather(0, errors.argmin(0, keepdim=True))[0])

    def forward(self, weight: Tensor) -> Tensor:
        return (weight.detach() / self.scale).round().clamp(-8, 7) * self.scale + (weight - weight.detach())


def simulate_int4(model: nn.Module) -> None:
    for layer in linear_layers(model).values():
        parametrize.register_parametrization(layer, "weight", Int4(layer.weight.detach()))


def packed_int4(model: nn.Module) -> dict[str, Tensor]:
    """The stored form of every weight that is simulated as int4."""
    state = {}
    for name, rounding in model.named_modules():
        if isinstance(rounding, Int4):
            layer = name.split(".parametrizations")[0]
            state[f"{layer}.weight"] = to_nibbles((linear_layers(model)[layer].weight / rounding.scale).round())
            state[f"{layer}.weight{SCALE_SUFFIX}"] = rounding.scale[:, 0]
    return state


def round_inputs(model: nn.Module) -> None:
    """A linear layer that has an `input_step`, in its weights or from calibration, takes int8 multiples of it."""

    def rounded(layer: nn.Module, inputs: tuple[Tensor]) -> tuple[Tensor]:
        step = getattr(layer, STEP)
        return inputs if step is None else ((inputs[0] / step).round().clamp(-127, 127) * step,)

    def expect(layer: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
        setattr(layer, STEP, torch.empty(1) if prefix + STEP in state else None)

    for layer in linear_layers(model).values():
        layer.register_buffer(STEP, None)
        layer.register_forward_pre_hook(rounded)
        layer.register_load_state_dict_pre_hook(expect)


@torch.no_grad()
def input_ranges(model: nn.Module, run_batch: Callable[[], object]) -> dict[str, Tensor]:
    """Per linear layer, a moving average of the largest magnitude that a batch brings to it."""
    ranges: dict[nn.Module, Tensor] = {}

    def observe(layer: nn.Module, inputs: tuple[Tensor]) -> None:
        peak = inputs[0].abs().max()
        ranges[layer] = peak.lerp(ranges.get(layer, peak), CALIBRATION_MOMENTUM)

    layers = linear_layers(model)
    hooks = [layer.register_forward_pre_hook(observe, prepend=True) for layer in layers.values()]
    for _ in range(CALIBRATION_BATCHES):
        run_batch()
    for hook in hooks:
        hook.remove()
    return {name: ranges[layer] for name, layer in layers.items()}


def use_int8(model: nn.Module, ranges: dict[str, Tensor], chosen: Iterable[str]) -> None:
    steps = {name: ranges[name][None] / 127 for name in chosen}
    for name, layer in linear_layers(model).items():
        setattr(layer, STEP, steps.get(name))


def lowest_third(ranges: dict[str, Tensor]) -> list[str]:
    return sorted(ranges, key=lambda name: ranges[name].item())[: len(ranges) // 3]


def calibrate_twice(model: nn.Module, run_batch: Callable[[], object]) -> None:
    """The first calibration picks the layers. The second measures them again, behind each other's rounding."""
    ranges = input_ranges(model, run_batch)
    chosen = lowest_third(ranges)
    use_int8(model, ranges, chosen)
    use_int8(model, input_ranges(model, run_batch), chosen)
