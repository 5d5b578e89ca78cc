"""What the stock Flux2KleinPipeline draws from a folder, in f32 and with nothing patched."""

from pathlib import Path
from typing import Any

import diffusers
import PIL.Image
import torch
import transformers

from training.published.cases import Settings
from training.published.flux import ggufs
from training.published.flux.cases import Case
from training.published.flux.folders import repository_of
from training.published.prompted import arguments_of, draw_each, picture
from training.published.reference import Tensors

DISTILLED_STEPS = 4


def load(folder: Path, case: Case) -> Any:
    parts = Settings()
    if "transformer" in case.ggufs:
        parts["transformer"] = diffusers.Flux2Transformer2DModel.from_single_file(
            ggufs.expanded(repository_of(folder, "transformer")),
            config=str(folder / "transformer"),
            dtype=torch.float32,
        )
    if "text_encoder" in case.ggufs:
        config = transformers.Qwen3Config(**case.text_encoder)
        parts["text_encoder"] = ggufs.read_encoder(repository_of(folder, "text_encoder"), config)
    pipeline = diffusers.Flux2KleinPipeline.from_pretrained(folder, dtype=torch.float32, **parts)
    pipeline.set_progress_bar_config(disable=True)
    return pipeline


def run(pipeline: Any, options: Settings) -> Tensors:
    """The pictures that it was shown come back too."""
    shown = [picture(*size).roll(i, -1) for i, size in enumerate(options.get("image", []))]
    arguments: Settings = {"num_inference_steps": DISTILLED_STEPS} if pipeline.config.is_distilled else {}
    arguments |= arguments_of(options)
    arguments |= {side: options.get(side) for side in ("width", "height")}
    arguments["image"] = [PIL.Image.fromarray(own.numpy()) for own in shown] or None
    if "negativePrompt" in options:
        arguments["negative_prompt_embeds"], _ = pipeline.encode_prompt(options["negativePrompt"])

    latents, images = draw_each(pipeline, options, arguments)
    given = {f"reference {i}": own for i, own in enumerate(shown)}
    return given | {"tokens": latents, "images": images}


def networks(pipeline: Any, prompt: str) -> Tensors:
    """One pass of the text encoder, and one of the autoencoder's encoder."""
    states, _ = pipeline.encode_prompt(prompt)
    pixels = picture(96, 64)[None] / 127.5 - 1
    code = pipeline._encode_vae_image(pixels.permute(0, 3, 1, 2).contiguous(), None)
    return {"states": states, "picture": pixels, "code": code.permute(0, 2, 3, 1)}


def expected(folder: Path, case: Case) -> Tensors:
    pipeline = load(folder, case)
    outputs = networks(pipeline, next(iter(case.runs.values()))["prompt"])
    for title, options in case.runs.items():
        weights = options.get("loras", {})
        for name in weights:
            pipeline.load_lora_weights(folder / "loras", weight_name=f"{name}.safetensors", adapter_name=name)
        if weights:
            pipeline.set_adapters(list(weights), list(weights.values()))
        outputs |= {f"{title}.{name}": value for name, value in run(pipeline, options).items()}
        if weights:
            pipeline.unload_lora_weights()
    return outputs
