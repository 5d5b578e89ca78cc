"""What runs of the stock pipelines that read a prompt share: Stable Diffusion's and FLUX.2's."""

from typing import Any

import torch
from torch import Tensor

from training.published.cases import Settings
from training.published.reference import Tensors, last

# The engine's options, as a pipeline's arguments.
ARGUMENTS = {
    "prompt": "prompt",
    "steps": "num_inference_steps",
    "guidance": "guidance_scale",
    "strength": "strength",
    "eta": "eta",
}


def arguments_of(options: Settings) -> Settings:
    return {ARGUMENTS[name]: value for name, value in options.items() if name in ARGUMENTS}


def picture(width: int, height: int) -> Tensor:
    """Two gradients and noise, as bytes: [H, W, 3]."""
    y, x = torch.meshgrid(torch.linspace(0, 255, height), torch.linspace(0, 255, width), indexing="ij")
    noise = 255 * torch.rand(height, width, generator=torch.Generator().manual_seed(0))
    return torch.stack([x, y, noise], -1).round().byte()


def draw(pipeline: Any, seed: int, arguments: Settings) -> tuple[Tensor, Tensor]:
    """One picture's final latents, as the pipeline holds them, and its pixels [1, H, W, 3] in [0, 1]."""
    steps = list[Tensor]()

    def keep(_: Any, __: int, ___: Tensor, state: Tensors) -> Tensors:
        steps.append(state["latents"])
        return state

    generator = torch.Generator("cpu").manual_seed(seed)
    images = pipeline(**arguments, generator=generator, callback_on_step_end=keep, output_type="pt").images
    return steps[-1], last(images)


def draw_each(pipeline: Any, options: Settings, arguments: Settings) -> tuple[Tensor, Tensor]:
    """The same for a batch. Each picture is drawn alone, from its own generator."""
    drawn = [draw(pipeline, options["seed"] + i, arguments) for i in range(options.get("count", 1))]
    latents, images = zip(*drawn, strict=True)
    return torch.cat(latents), torch.cat(images)
