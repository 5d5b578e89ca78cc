"""What the libraries compute. Whole runs go through their pipelines.

Those of aMUSEd and DiT have the engine's random numbers put in. Those of the DDPMs have nothing patched.
"""

import inspect
import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import diffusers
import torch
from torch import Tensor, nn

from training.published.cases import Settings
from training.streams import Dice, Purpose

Tensors = dict[str, Tensor]
TEXTS = [
    "A red fox, in the snow!",
    "",
    "  It's   THE other\tfox's 12 dens...\n",
    "Cafe\u0301 \u00c6on \u72d0 \U0001f98a <|endoftext|> wow!! <b>",
    "the fox " * 60,
]
SCHEDULERS: dict[str, Any] = {
    "ddpm": diffusers.DDPMScheduler,
    "ddim": diffusers.DDIMScheduler,
    "pndm": diffusers.PNDMScheduler,
    "euler": diffusers.EulerDiscreteScheduler,
    "euler-ancestral": diffusers.EulerAncestralDiscreteScheduler,
    "dpm++2m": diffusers.DPMSolverMultistepScheduler,
    "deis": diffusers.DEISMultistepScheduler,
    "lcm": diffusers.LCMScheduler,
}
TIME = 437
LABEL = 207


def last(channels_first: Tensor) -> Tensor:
    return channels_first.permute(0, 2, 3, 1)


def autoencode(coder: Any, width: int, height: int) -> Tensors:
    """Pictures are in [-1, 1], and latents scaled as a pipeline scales them."""
    picture = torch.randint(256, (1, 3, height, width)) / 127.5 - 1
    if hasattr(coder, "quantize"):
        vectors, _, (*_, ids) = coder.quantize(coder.encode(picture / 2 + 0.5).latents)
        code = ids.view(1, *vectors.shape[2:])
        decoded = 2 * coder.decode(vectors).sample - 1
    else:
        encoded = coder.encode(picture)
        shift = coder.config.shift_factor or 0
        z = encoded.latents if hasattr(encoded, "latents") else encoded.latent_dist.mode()
        code = last((z - shift) * coder.config.scaling_factor)
        decoded = coder.decode(z).sample
    return {"picture": last(picture), "code": code, "decoded": last(decoded)}


def amused_networks(pipeline: Any) -> Tensors:
    config = pipeline.transformer.config
    side = pipeline.transformer.config.sample_size
    ids = pipeline.tokenizer(TEXTS, padding="max_length", truncation=True, return_tensors="pt").input_ids
    text = pipeline.text_encoder(ids[:1], output_hidden_states=True)
    tokens = torch.randint(config.codebook_size, (1, side, side))
    masked = torch.rand(tokens.shape) < 0.5
    numbers = torch.tensor([[side * pipeline.vae_scale_factor] * 2 + [0, 0, 6]])
    given = tokens.masked_fill(masked, pipeline.scheduler.config.mask_token_id)
    logits = pipeline.transformer(given, text.hidden_states[-2], text.text_embeds, numbers)
    outputs = {"states": text.hidden_states[-2], "pooled": text.text_embeds, "logits": last(logits)}
    return {"ids": ids, "tokens": tokens.masked_fill(masked, config.codebook_size), **outputs}


def dit_networks(pipeline: Any) -> Tensors:
    config = pipeline.transformer.config
    z = torch.randn(1, config.in_channels, config.sample_size, config.sample_size)
    output = pipeline.transformer(z, torch.tensor([TIME]), torch.tensor([LABEL])).sample
    return {"latents": last(z), "prediction": last(output[:, : config.in_channels])}


def ddpm_networks(pipeline: Any) -> Tensors:
    config = pipeline.unet.config
    sample = torch.randn(1, config.in_channels, *sides_of(config))
    return {"sample": last(sample), "prediction": last(pipeline.unet(sample, TIME).sample)}


def sides_of(config: Any) -> tuple[int, int]:
    height, width = [config.sample_size] * 2 if isinstance(config.sample_size, int) else config.sample_size
    return height, width


def scheduler_of(pipeline: Any, options: Settings) -> Any:
    own = pipeline.scheduler
    # As in the saved file, which lists the defaults too, so that another class inherits them.
    saved = {name: value for name, value in own.config.items() if name != "_use_default_values"}
    return SCHEDULERS[options["scheduler"]].from_config(saved) if "scheduler" in options else own


def ddpm_run(pipeline: Any, options: Settings) -> Tensors:
    """Each picture is drawn alone, from its own generator."""
    unet = pipeline.unet
    scheduler = scheduler_of(pipeline, options)
    implicit = isinstance(scheduler, diffusers.DDIMScheduler)
    stock: Any = (diffusers.DDIMPipeline if implicit else diffusers.DDPMPipeline)(unet, scheduler)
    stock.set_progress_bar_config(disable=True)
    usual = inspect.signature(pipeline.__call__).parameters["num_inference_steps"].default
    settings = {"num_inference_steps": options.get("steps", min(usual, len(scheduler)))}
    if "eta" in options:
        settings["eta"] = options["eta"]
    height, width = sides_of(unet.config)
    unet.register_to_config(sample_size=(options.get("height", height), options.get("width", width)))
    generators = [torch.Generator("cpu").manual_seed(options["seed"] + i) for i in range(options.get("count", 1))]
    images = [stock(generator=generator, output_type="np", **settings).images for generator in generators]
    unet.register_to_config(sample_size=(height, width))
    return {"images": torch.cat([torch.from_numpy(image) for image in images])}


def amused_run(pipeline: Any, options: Settings) -> Tensors:
    count = options.get("count", 1)
    steps = itertools.count()
    places = torch.ones(count, pipeline.transformer.config.sample_size**2, dtype=torch.bool)
    rngs = list[Dice]()

    def draw(probabilities: Tensor, *_: Any, **__: Any) -> Tensor:
        rngs.append(Dice(options["seed"], next(steps)))
        noise = rngs[-1].gumbel(places, Purpose.TOKEN, probabilities.shape[1])
        return (probabilities.log() + noise).argmax(1, keepdim=True)

    def order_noise(like: Tensor, **_: Any) -> Tensor:
        return rngs[-1].gumbel(places, Purpose.ORDER).view_as(like)

    with (
        patch("torch.multinomial", draw),
        patch("diffusers.schedulers.scheduling_amused.gumbel_noise", order_noise),
        patch.object(pipeline.vqvae, "decode", wraps=pipeline.vqvae.decode) as decode,
    ):
        images = pipeline(
            options["prompt"],
            negative_prompt=options.get("negativePrompt"),
            num_images_per_prompt=count,
            num_inference_steps=options.get("steps", 12),
            guidance_scale=options.get("guidance", 10),
            output_type="pt",
        ).images
    return {"tokens": decode.call_args.args[0], "images": last(images)}


@contextmanager
def reusing(transformer: Any, table: str) -> Iterator[None]:
    """A table of only 0 and 4: each sublayer gives what it gave when it last ran, or runs."""
    levels = iter(table.replace(" ", ""))
    cached = dict[nn.Module, Tensor]()

    def choose(layer: nn.Module, _: Any, output: Tensor) -> Tensor:
        if next(levels, "4") == "4":
            cached[layer] = output
        return cached[layer]

    with ExitStack() as stack:
        for block in transformer.transformer_blocks:
            for layer in block.attn1, block.ff:
                stack.enter_context(layer.register_forward_hook(choose))
        yield


def dit_run(pipeline: Any, options: Settings) -> Tensors:
    draws = itertools.count()

    def noise(shape: tuple[int, int, int, int], **_: Any) -> Tensor:
        """A scheduler asks for both guidance branches, of which only the first is kept."""
        batch, channels, side = shape[:3]
        places = torch.ones(batch, side * side, dtype=torch.bool)
        values = Dice(options["seed"], next(draws)).normal(places, channels)
        return values.view(batch, side, side, channels).permute(0, 3, 1, 2)

    scheduler = scheduler_of(pipeline, options)
    # DiTPipeline does not pass eta on.
    step = partial(scheduler.step, eta=options["eta"]) if "eta" in options else scheduler.step
    config = pipeline.vae.config
    decode = pipeline.vae.decode
    with (
        reusing(pipeline.transformer, options.get("table", "")),
        patch("diffusers.pipelines.dit.pipeline_dit.randn_tensor", noise),
        patch(f"{type(scheduler).__module__}.randn_tensor", noise, create=True),  # Not all of them draw.
        patch.object(pipeline, "scheduler", scheduler),
        patch.object(scheduler, "step", step),
        # DiTPipeline predates shift_factor. The pipelines that know it add it here.
        patch.object(pipeline.vae, "decode", side_effect=lambda z: decode(z + (config.shift_factor or 0))) as spy,
    ):
        settings = {"num_inference_steps": options["steps"], "guidance_scale": options.get("guidance", 4)}
        images = pipeline([LABEL] * options["count"], output_type="np", **settings).images
    return {"tokens": last(spy.call_args.args[0] * config.scaling_factor), "images": torch.from_numpy(images)}


def expected(model: Any, picture: tuple[int, int], runs: list[Settings]) -> Tensors:
    if isinstance(model, nn.Module):
        return autoencode(model, *picture)
    model.set_progress_bar_config(disable=True)

    def results(run: Callable[[Any, Settings], Tensors]) -> Tensors:
        return {f"{i}.{name}": value for i, options in enumerate(runs) for name, value in run(model, options).items()}

    if "unet" in model.components:
        return results(ddpm_run) | ddpm_networks(model)
    if "vqvae" in model.components:
        return results(amused_run) | autoencode(model.vqvae, *picture) | amused_networks(model)
    return results(dit_run) | autoencode(model.vae, *picture) | dit_networks(model)
