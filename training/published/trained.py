"""Downloads a trained DDPM by name, and writes what the stock pipelines draw with it."""

import argparse
import json
import shutil
from pathlib import Path

import diffusers
import huggingface_hub
import safetensors.torch
import torch

from training.common import cli
from training.method import Workspace
from training.published import reference

REPOSITORY = "google/ddpm-cifar10-32"
FILES = "model_index.json", "config.json", "scheduler_config.json", "diffusion_pytorch_model.safetensors", "README.md"
RUNS = [
    {"scheduler": "ddim", "steps": 10, "seed": 0},
    {"scheduler": "ddpm", "steps": 10, "seed": 1},
]


@torch.no_grad()
def main(args: argparse.Namespace, _: Workspace) -> None:
    folder = args.out / REPOSITORY.split("/")[1]
    folder.mkdir(parents=True, exist_ok=True)
    for name in FILES:
        shutil.copyfile(huggingface_hub.hf_hub_download(REPOSITORY, name), folder / name)
    pipeline = diffusers.DDPMPipeline.from_pretrained(folder, low_cpu_mem_usage=False)
    images = {f"{i}.images": reference.ddpm_run(pipeline, options)["images"] for i, options in enumerate(RUNS)}
    safetensors.torch.save_file(
        {key: value.contiguous() for key, value in images.items()}, folder / "expected.safetensors"
    )
    (args.out / "runs.json").write_text(json.dumps({"repository": REPOSITORY, "runs": RUNS}))


if __name__ == "__main__":
    flags = cli.parser(__doc__, data=False)
    flags.prog = "python -m training.published.trained"
    flags.add_argument("out", type=Path, help="gets a copy of the model's folder")
    cli.run(flags, main)
