"""What the stock pipelines draw from a folder, with nothing patched."""

from pathlib import Path
from typing import Any

import diffusers
import torch
from torch import Tensor

from training.published.cases import Settings
from training.published.prompted import arguments_of, draw_each, picture
from training.published.reference import SCHEDULERS, TEXTS, TIME, Tensors, last
from training.published.stable_diffusion.cases import Case

STRIDE = 8
MID_GREY = 0.5


def load(folder: Path) -> Any:
    """In f32, without the safety checker."""
    variant = "fp16" if any(folder.glob("unet/*.fp16.safetensors")) else None
    unchecked = {"safety_checker": None, "feature_extractor": None, "requires_safety_checker": False}
    skipped = unchecked if (folder / "safety_checker").exists() else {}
    return diffusers.DiffusionPipeline.from_pretrained(folder, variant=variant, dtype=torch.float32, **skipped)


def mask(width: int, height: int) -> Tensor:
    """An off-centre box of whole latents, which meets the right edge, as bytes: [H, W, 1]."""
    opened = torch.zeros(height, width, 1, dtype=torch.uint8)
    opened[STRIDE : height - 2 * STRIDE, 3 * STRIDE :] = 255
    return opened


def pipeline_for(loaded: Any, options: Settings, task: str) -> Any:
    """The family's pipeline for `task`, which is "", "Img2Img" or "Inpaint". LCM has none of its own to inpaint."""
    family = type(loaded).__name__.removesuffix("Pipeline").removesuffix("Inpaint")
    if family == "LatentConsistencyModel" and task == "Inpaint":
        family = "StableDiffusion"
    # Read again, since each pipeline makes its own corrections to its scheduler's settings.
    own = type(loaded.scheduler).from_pretrained(loaded.name_or_path, subfolder="scheduler")
    flags = {name: value for name, value in loaded.config.items() if name == "force_zeros_for_empty_prompt"}
    pipeline = getattr(diffusers, f"{family}{task}Pipeline")(**loaded.components | {"scheduler": own}, **flags)
    if "scheduler" in options or "karras" in options:
        kind = SCHEDULERS[options["scheduler"]] if "scheduler" in options else type(own)
        changes = {"use_karras_sigmas": options["karras"]} if "karras" in options else {}
        pipeline.scheduler = kind.from_config(own.config, **changes)
    pipeline.set_progress_bar_config(disable=True)
    return pipeline


def as_input(values: Tensor) -> Tensor:
    """From bytes [H, W, C] to [1, C, H, W] in [0, 1].

    A PIL image would stay channels-last, and in that layout PyTorch's group norm loses three digits on a flat picture.
    """
    return (values / 255).permute(2, 0, 1)[None].contiguous()


def task_of(loaded: Any, given: Tensors, width: int, height: int) -> tuple[str, Settings]:
    """Which pipeline does the work, and the arguments that give it the picture or the size."""
    size = {"width": width, "height": height}
    inputs = {name: as_input(values) for name, values in given.items()}
    if "mask" in given:
        return "Inpaint", size | {"image": inputs["image"], "mask_image": inputs["mask"]}
    if loaded.unet.config.in_channels == 9:
        grey = {"image": torch.full((1, 3, height, width), MID_GREY), "strength": 1}
        return "Inpaint", {**size, **(inputs or grey), "mask_image": torch.ones(1, 1, height, width)}
    return ("Img2Img", inputs) if given else ("", size)


def run(loaded: Any, options: Settings) -> Tensors:
    """The `image` and `mask` that it was given come back too."""
    side = STRIDE * loaded.unet.config.sample_size
    size = options.get("width", side), options.get("height", side)
    given = {name: make(*size) for name, make in (("image", picture), ("mask", mask)) if name in options}
    task, arguments = task_of(loaded, given, *size)
    arguments |= arguments_of(options)
    if negative := options.get("negativePrompt"):  # An empty one is an absent one.
        arguments["negative_prompt"] = negative

    latents, images = draw_each(pipeline_for(loaded, options, task), options, arguments)
    return given | {"tokens": last(latents), "images": images}


def networks(loaded: Any, side: int) -> Tensors:
    """One pass of each text encoder, and one of the U-Net on their outputs."""
    extra_large = "text_encoder_2" in loaded.components
    outputs = Tensors()
    for suffix in ("", "_2") if extra_large else ("",):
        name = f"text_encoder{suffix}"
        ids = loaded.components[f"tokenizer{suffix}"](TEXTS[0], padding="max_length", return_tensors="pt").input_ids
        text = loaded.components[name](ids, output_hidden_states=True)
        outputs[f"{name}.ids"] = ids
        outputs[f"{name}.states"] = text.hidden_states[-2] if extra_large else text.last_hidden_state
        if "text_embeds" in text:
            outputs[f"{name}.pooled"] = text.text_embeds

    states = torch.cat([value for name, value in outputs.items() if name.endswith(".states")], -1)
    sample = torch.randn(1, loaded.unet.config.in_channels, side, side, generator=torch.Generator().manual_seed(0))
    pixels = STRIDE * side
    sizes = torch.tensor([[pixels, pixels, 0, 0, pixels, pixels]])  # The original's, a crop's corner, the result's.
    added = {"text_embeds": outputs["text_encoder_2.pooled"], "time_ids": sizes} if extra_large else None
    prediction = loaded.unet(sample, TIME, states, added_cond_kwargs=added).sample
    return outputs | {"unet.sample": last(sample), "unet.prediction": last(prediction)}


def expected(folder: Path, case: Case) -> Tensors:
    loaded = load(folder)
    outputs = networks(loaded, case.alone) if case.alone else {}
    for title, options in case.runs.items():
        outputs |= {f"{title}.{name}": value for name, value in run(loaded, options).items()}
    return outputs
