"""LoRAs on every layer of a transformer, under the names that each of three trainers gives them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import diffusers
import safetensors.torch
import torch
from torch import Tensor

from training.published.flux.ggufs import Shapes, original_shapes

# Odd, and unlike each other.
RANKS = {"diffusers": 3, "ai-toolkit": 5, "kohya": 2}
# Of a change, as a share of its layer's weights.
SIZE = 0.3


def factors(shapes: Shapes, rank: int, keys: Callable[[str], tuple[str, str]]) -> dict[str, Tensor]:
    """`keys` names a layer's down and up."""
    tensors = dict[str, Tensor]()
    for name, (outputs, *inputs) in shapes.items():
        if inputs:
            down, up = keys(name.removesuffix(".weight"))
            tensors[down] = torch.randn(rank, inputs[0]) * inputs[0] ** -0.5
            tensors[up] = torch.randn(outputs, rank) * SIZE * rank**-0.5
    return tensors


def peft_keys(prefix: str) -> Callable[[str], tuple[str, str]]:
    return lambda layer: (f"{prefix}.{layer}.lora_A.weight", f"{prefix}.{layer}.lora_B.weight")


def kohya_keys(layer: str) -> tuple[str, str]:
    flat = "lora_unet_" + layer.replace(".", "_")
    return f"{flat}.lora_down.weight", f"{flat}.lora_up.weight"


def write(folder: Path, config: Any) -> None:
    with torch.device("meta"):
        network = diffusers.Flux2Transformer2DModel.from_config(config)
    own = {name: tuple(weight.shape) for name, weight in network.named_parameters()}
    # diffusers swaps this layer's halves when it converts weights, and forgets to when it converts a LoRA.
    original = {name: shape for name, shape in original_shapes(config).items() if "adaLN" not in name}
    kohya = factors({name: shape for name, shape in original.items() if "_blocks" in name}, RANKS["kohya"], kohya_keys)
    alphas = {key.replace("lora_down.weight", "alpha"): torch.tensor(3.0) for key in kohya if "lora_down" in key}
    files = {
        "diffusers": factors(own, RANKS["diffusers"], peft_keys("transformer")),
        "ai-toolkit": factors(original, RANKS["ai-toolkit"], peft_keys("diffusion_model")),
        "kohya": kohya | alphas,
    }
    folder.mkdir()
    for name, tensors in files.items():
        safetensors.torch.save_file(tensors, folder / f"{name}.safetensors")
