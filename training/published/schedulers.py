"""Runs diffusers' schedulers over a grid, as Stable Diffusion's pipelines do, with a formula for a network."""

import inspect
import itertools
import json
import math
import warnings
from pathlib import Path
from typing import Any

import diffusers
import torch
from torch import Tensor

from training.published.cases import Settings

CLASSES = {
    "ddpm": "DDPMScheduler",
    "ddim": "DDIMScheduler",
    "pndm": "PNDMScheduler",
    "euler": "EulerDiscreteScheduler",
    "euler-ancestral": "EulerAncestralDiscreteScheduler",
    "dpm++2m": "DPMSolverMultistepScheduler",
    "deis": "DEISMultistepScheduler",
    "lcm": "LCMScheduler",
}
WITH_KARRAS = ["euler", "dpm++2m", "deis"]
MULTISTEP = ["dpm++2m", "deis"]
PIPELINES = {
    "plain": "StableDiffusionImg2ImgPipeline",
    "inpainting": "StableDiffusionInpaintPipeline",
    "xl": "StableDiffusionXLImg2ImgPipeline",
    "consistency": "LatentConsistencyModelImg2ImgPipeline",
}
SHAPE = (1, 1, 4, 4)

BETAS = {"beta_start": 0.00085, "beta_end": 0.012, "beta_schedule": "scaled_linear"}
SD = BETAS | {"clip_sample": False, "set_alpha_to_one": False, "skip_prk_steps": True, "steps_offset": 1}
COSINE = {"beta_schedule": "squaredcos_cap_v2", "prediction_type": "v_prediction"}
ZERO_SNR = {"prediction_type": "v_prediction", "timestep_spacing": "trailing", "rescale_betas_zero_snr": True}


def saved(class_name: str, **settings: Any) -> tuple[str, Settings]:
    """With every setting of the class, as `save_pretrained` writes them."""
    return class_name, json.loads(getattr(diffusers, class_name).from_config(SD | settings).to_json_string())


def folders() -> dict[str, tuple[str, Settings, list[str]]]:
    """The class that each names, its scheduler_config.json, and the schedulers to try on it."""
    every = list(CLASSES)
    dpm = CLASSES["dpm++2m"]
    return {
        "SD 1.5": ("PNDMScheduler", SD, every),
        "v-prediction": ("DDIMScheduler", SD | {"prediction_type": "v_prediction"}, every),
        "leading": (*saved("EulerDiscreteScheduler", timestep_spacing="leading"), every),
        "trailing": (*saved("EulerAncestralDiscreteScheduler", timestep_spacing="trailing"), every),
        "linspace": (*saved(dpm), every),
        "zero terminal SNR": (*saved("DDIMScheduler", **ZERO_SNR), every),
        "each class's defaults": ("DDIMScheduler", {}, every),
        "defaults that pndm's pipelines correct": ("PNDMScheduler", BETAS, ["pndm", "ddim"]),
        "settings that the pipelines correct": (
            "PNDMScheduler",
            BETAS | {"steps_offset": 0, "clip_sample": True, "skip_prk_steps": False},
            ["pndm", "ddim", "lcm"],
        ),
        "settings marked as defaults": (
            "PNDMScheduler",
            SD | {"timestep_spacing": "leading", "_use_default_values": ["timestep_spacing"]},
            ["euler"],
        ),
        "sample prediction": ("DDPMScheduler", SD | {"prediction_type": "sample"}, ["euler", "lcm", *MULTISTEP]),
        # From this schedule's sigma of 20,000, Euler and DEIS subtract terms that leave f32 two or three digits.
        "cosine": ("DDPMScheduler", COSINE, ["ddpm", "ddim", "pndm", "dpm++2m", "lcm"]),
        "LCM": (*saved("LCMScheduler", original_inference_steps=40, timestep_scaling=0.01), ["lcm"]),
        "DEIS": (*saved("DEISMultistepScheduler", lower_order_final=False), ["deis"]),
        "first order": (*saved(dpm, solver_order=1), MULTISTEP),
        "third order": (*saved(dpm, solver_order=3), MULTISTEP),
        "Heun's solver": (*saved(dpm, solver_type="heun", final_sigmas_type="sigma_min"), ["dpm++2m", "euler"]),
        "Euler at last": (*saved(dpm, euler_at_final=True, final_sigmas_type="sigma_min"), ["dpm++2m"]),
        "stochastic": (*saved(dpm, algorithm_type="sde-dpmsolver++", use_karras_sigmas=True), ["dpm++2m"]),
        "stochastic third order": (*saved(dpm, algorithm_type="sde-dpmsolver++", solver_order=3), ["dpm++2m"]),
        "Karras's ends": (*saved("EulerDiscreteScheduler", sigma_min=0.1, sigma_max=10.0), WITH_KARRAS),
        "UniPC": (*saved("UniPCMultistepScheduler"), ["dpm++2m"]),
        "single step": (*saved("DPMSolverSinglestepScheduler"), ["dpm++2m"]),
        "Heun": (*saved("HeunDiscreteScheduler"), ["euler"]),
        "KDPM2": (*saved("KDPM2AncestralDiscreteScheduler"), ["euler-ancestral"]),
        "TCD": (*saved("TCDScheduler"), ["lcm"]),
    }


def runs_of(folder: str, name: str) -> list[Settings]:
    runs: list[Settings] = [
        {"steps": 1},
        {"steps": 2},
        {"steps": 7},
        {"steps": 16, "pipeline": "xl"},
        {"steps": 5, "strength": 0.8},
        {"steps": 15, "strength": 0.3, "pipeline": "xl"},
        {"steps": 6, "strength": 0.7, "pipeline": "inpainting"},
    ]
    if name in WITH_KARRAS:
        runs += [{"steps": steps, "karras": True} for steps in (1, 6)]
        runs += [{"steps": 9, "strength": 0.5, "karras": True, "pipeline": "inpainting"}]
    if name in WITH_KARRAS and folder == "trailing":
        runs += [{"steps": 61}]  # NumPy's arange gives one timestep more.
    if name == "ddim":
        runs += [{"steps": 4, "strength": 0.5, "eta": 0.7}]
    if name == "lcm":
        runs += [{"steps": 3, "strength": 0.45, "pipeline": "consistency"}]
    return [{"scheduler": name, "strength": 1, "pipeline": "plain"} | run for run in runs]


def pipeline_of(class_name: str, config: Settings, run: Settings) -> Any:
    """A stock pipeline that has only its scheduler, which is exchanged afterwards as diffusers' guides do it."""
    stock = getattr(diffusers, PIPELINES[run["pipeline"]])
    parts: Settings = {
        name: None for name, own in inspect.signature(stock).parameters.items() if own.default is own.empty
    }
    pipeline = stock(**parts | {"scheduler": getattr(diffusers, class_name).from_config(config)})
    changes = {"use_karras_sigmas": True} if run.get("karras") else {}
    if changes or CLASSES[run["scheduler"]] != class_name:
        chosen = getattr(diffusers, CLASSES[run["scheduler"]])
        pipeline.scheduler = chosen.from_config(pipeline.scheduler.config, **changes)
    return pipeline


def network(sample: Tensor, timestep: float, picture: Tensor) -> Tensor:
    return math.sin(timestep / 640) * sample + 0.3 * math.cos(timestep / 100) * picture


def denoise(pipeline: Any, run: Settings) -> Settings:
    """The inpainting pipeline blends the picture in after each step. Here its mask is a half everywhere."""
    scheduler = pipeline.scheduler
    if run["pipeline"] == "consistency":
        scheduler.set_timesteps(run["steps"], strength=run["strength"])
        timesteps = scheduler.timesteps
    else:
        scheduler.set_timesteps(run["steps"])
        timesteps, _ = pipeline.get_timesteps(run["steps"], run["strength"], "cpu")
    generator = torch.Generator("cpu").manual_seed(0)
    picture = torch.randn(SHAPE, generator=generator)
    noise = torch.randn(SHAPE, generator=generator)
    whole = run["strength"] == 1
    sample = noise * scheduler.init_noise_sigma if whole else scheduler.add_noise(picture, noise, timesteps[:1])
    extra = pipeline.prepare_extra_step_kwargs(generator, run.get("eta", 0))
    for i, timestep in enumerate(timesteps):
        output = network(scheduler.scale_model_input(sample, timestep), float(timestep), picture)
        sample = scheduler.step(output, timestep, sample, **extra).prev_sample
        if run["pipeline"] == "inpainting" and i + 1 < len(timesteps):
            sample = (sample + scheduler.add_noise(picture, noise, timesteps[i + 1 : i + 2])) / 2
    return {
        "timesteps": timesteps.tolist(),
        "sample": sample.flatten().tolist(),
        "nextDraw": torch.randn(SHAPE, generator=generator).flatten().tolist(),
    }


def results_of(folder: str, class_name: str, config: Settings, names: list[str]) -> list[Settings]:
    results = []
    for run in itertools.chain.from_iterable(runs_of(folder, name) for name in names):
        pipeline = pipeline_of(class_name, config, run)
        # PNDMScheduler fails where it has too few steps for its Runge-Kutta warm-up.
        if run["scheduler"] != "pndm" or pipeline.scheduler.config.skip_prk_steps or run["steps"] >= 4:
            results.append({"run": run, **denoise(pipeline, run)})
    return results


def write_runs(out: Path) -> None:
    with warnings.catch_warnings(action="ignore"):  # The pipelines warn of each correction.
        listed = [
            {
                "name": name,
                "className": class_name,
                "config": config,
                "results": results_of(name, class_name, config, names),
            }
            for name, (class_name, config, names) in folders().items()
        ]
    (out / "schedulers").mkdir(parents=True, exist_ok=True)
    # JSON has no word for infinity, and a number that is too large reads as it.
    (out / "schedulers" / "runs.json").write_text(json.dumps(listed).replace("Infinity", "1e999"))
