"""Seeded LoRAs in each trainer's format, and what the stock pipelines draw with them."""

import json
import shutil
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import peft
import safetensors.torch
import torch
from torch import Tensor, nn

from training.published.reference import Tensors
from training.published.stable_diffusion import reference

Layer = nn.Linear | nn.Conv2d

OPTIONS = {"prompt": "A red fox, in the snow!", "seed": 3, "steps": 2, "guidance": 3.0}
# Enough to make another picture, and too little to make the network chaotic.
STRENGTH = 0.2
ATTENTION = ["to_q", "to_k", "to_v", "to_out.0"]
CLIP_ATTENTION = ["q_proj", "k_proj", "v_proj", "out_proj"]
SGM_RESNET = {
    "conv1": "in_layers.2",
    "time_emb_proj": "emb_layers.1",
    "conv2": "out_layers.3",
    "conv_shortcut": "skip_connection",
}


def layers_in(module: nn.Module, prefix: str = "") -> Iterator[tuple[str, Layer]]:
    return ((name, layer) for name, layer in module.named_modules(prefix=prefix) if isinstance(layer, Layer))


def clip_layers(encoder: nn.Module) -> Iterator[tuple[str, Layer]]:
    """Under the names that transformers 4 gave them."""
    for name, layer in layers_in(encoder):
        if "encoder.layers" in name:
            yield f"text_model.{name.removeprefix('text_model.')}", layer


def sgm_layers(unet: Any) -> Iterator[tuple[str, Layer]]:
    """Under the names of Stability AI's U-Net, whose blocks are lists of modules."""

    def levels(block: Any) -> list[list[nn.Module]]:
        attentions = getattr(block, "attentions", [])
        return [[resnet, *attentions[i : i + 1]] for i, resnet in enumerate(block.resnets)]

    inputs = [[unet.conv_in]]
    for block in unet.down_blocks:
        inputs += levels(block) + [[nn.ModuleDict({"op": sampler.conv})] for sampler in block.downsamplers or []]
    outputs = list[list[nn.Module]]()
    for block in unet.up_blocks:
        outputs += levels(block)
        outputs[-1] += block.upsamplers or []
    blocks = {
        **{f"input_blocks.{i}": block for i, block in enumerate(inputs)},
        "middle_block": [module for level in levels(unet.mid_block) for module in level],
        **{f"output_blocks.{i}": block for i, block in enumerate(outputs)},
    }
    for prefix, block in blocks.items():
        for name, layer in layers_in(nn.ModuleList(block), prefix):
            parent, _, last = name.rpartition(".")
            yield f"{parent}.{SGM_RESNET.get(last, last)}", layer


def factors(layer: Layer, rank: int) -> tuple[Tensor, Tensor]:
    outputs, *row = layer.weight.shape
    down = torch.randn(rank, *row) * layer.weight[0].numel() ** -0.5
    up = torch.randn(outputs, rank, *[1] * (len(row) - 1)) * STRENGTH * rank**-0.5
    return down, up


def as_kohya(components: dict[str, Iterator[tuple[str, Layer]]], dtype: torch.dtype) -> Tensors:
    """A LoCon, whose convolutions have a rank and an alpha of their own."""
    tensors: Tensors = {}
    for prefix, layers in components.items():
        for name, layer in layers:
            rank, alpha = (3, 4.5) if layer.weight.shape[2:] == (3, 3) else (8, 4.0)
            key = f"lora_{prefix}_{name.replace('.', '_')}"
            tensors[f"{key}.lora_down.weight"], tensors[f"{key}.lora_up.weight"] = factors(layer, rank)
            tensors[f"{key}.alpha"] = torch.tensor(alpha)
    return {key: tensor.to(dtype) for key, tensor in tensors.items()}


def write_kohya(pipeline: Any, folder: Path) -> None:
    in_blocks = ((name, layer) for name, layer in layers_in(pipeline.unet) if "block" in name)
    tensors = as_kohya({"unet": in_blocks, "te": clip_layers(pipeline.text_encoder)}, torch.float16)
    safetensors.torch.save_file(tensors, folder / "my style (v2).safetensors")


def write_sgm(pipeline: Any, folder: Path) -> None:
    encoders = {"te1": clip_layers(pipeline.text_encoder), "te2": clip_layers(pipeline.text_encoder_2)}
    tensors = as_kohya({"unet": sgm_layers(pipeline.unet), **encoders}, torch.bfloat16)
    safetensors.torch.save_file(tensors, folder / "style.safetensors")


def write_processors(pipeline: Any, folder: Path) -> None:
    """As diffusers saved them before it used PEFT."""
    stems = {
        f"unet.{name.replace('.to_', '.processor.to_').replace('to_out.0', 'to_out')}_lora": layer
        for name, layer in layers_in(pipeline.unet)
        if name.endswith(tuple(ATTENTION))
    }
    stems |= {f"text_encoder.{name}.lora_linear_layer": layer for name, layer in clip_layers(pipeline.text_encoder)}
    tensors: Tensors = {}
    for stem, layer in stems.items():
        tensors[f"{stem}.down.weight"], tensors[f"{stem}.up.weight"] = factors(layer, 4)
    torch.save(tensors, folder / "pytorch_lora_weights.bin")


def randomise_adapter(network: nn.Module) -> None:
    """A new adapter adds nothing."""
    for name, weight in network.named_parameters():
        if "lora_B" in name:
            weight.data = torch.randn_like(weight) * STRENGTH * weight.shape[1] ** -0.5


def write_diffusers(pipeline: Any, folder: Path) -> None:
    """As its training scripts save them, with each component's LoraConfig in the file's header."""
    configs: dict[str, Any] = {
        "unet": peft.LoraConfig(r=4, lora_alpha=8, target_modules=[*ATTENTION, "proj_in"], alpha_pattern={"to_v": 2}),
        "text_encoder": peft.LoraConfig(r=2, lora_alpha=1, target_modules=CLIP_ATTENTION),
        "text_encoder_2": peft.LoraConfig(r=6, lora_alpha=3, target_modules=["q_proj", "fc1"], use_rslora=True),
    }
    saved = dict[str, Any]()
    for name, config in configs.items():
        if network := pipeline.components.get(name):
            network.add_adapter(config)
            randomise_adapter(network)
            saved[f"{name}_lora_layers"] = peft.get_peft_model_state_dict(network)
            saved[f"{name}_lora_adapter_metadata"] = config.to_dict()
    pipeline.save_lora_weights(folder, **saved)


def write_peft(pipeline: Any, folder: Path) -> None:
    config = peft.LoraConfig(
        r=4,
        lora_alpha=3,
        target_modules=[*ATTENTION, "conv1", "ff.net.0.proj", "linear_1", "conv_out"],
        rank_pattern={"to_k": 9},
        alpha_pattern={r"^up_blocks\.\d\..*to_v": 7, "conv1": 1},
        use_rslora=True,
    )
    model = peft.get_peft_model(pipeline.unet, config)
    randomise_adapter(model)
    model.save_pretrained(str(folder))


# Each one's folder, the case that it is for, and what writes it.
LORAS: dict[str, tuple[str, Callable[[Any, Path], None]]] = {
    "lora-kohya": ("sd-1", write_kohya),
    "lora-processors": ("sd-1", write_processors),
    "lora-diffusers": ("sd-1", write_diffusers),
    "lora-peft": ("sd-1", write_peft),
    "lora-sgm": ("sdxl-turbo", write_sgm),
    "lora-diffusers-xl": ("sdxl-turbo", write_diffusers),
}
# The LoRAs of each run, with their weights.
RUNS = {
    "kohya": {"lora-kohya": 0.8},
    "peft": {"lora-peft": 1.0},
    "several": {"lora-diffusers": 1.2, "lora-processors": -0.7, "lora-kohya": 0.0},
    "sdxl in f16": {"lora-sgm": 1.0, "lora-diffusers-xl": 0.6},
}


def with_loras(out: Path, case: str, weights: dict[str, float]) -> Any:
    pipeline = reference.load(out / case)
    for name in weights:
        if (out / name / "adapter_config.json").exists():  # Only PEFT itself reads that file.
            pipeline.unet = peft.PeftModel.from_pretrained(pipeline.unet, out / name).merge_and_unload()
            return pipeline
        (file,) = (out / name).iterdir()
        pipeline.load_lora_weights(out / name, weight_name=file.name, adapter_name=name)
    pipeline.set_adapters(list(weights), list(weights.values()))
    return pipeline


def write_loras(out: Path) -> None:
    warnings.filterwarnings("ignore", "Already found a `peft_config`")  # Several adapters are what is wanted.
    torch.manual_seed(0)
    for name, (case, write) in LORAS.items():
        shutil.rmtree(folder := out / name, ignore_errors=True)
        folder.mkdir()
        write(reference.load(out / case), folder)

    runs = dict[str, Any]()
    expected: Tensors = {}
    for title, weights in RUNS.items():
        (case,) = {LORAS[name][0] for name in weights}
        runs[title] = {"name": case, "weights": weights, "options": OPTIONS}
        drawn = reference.run(with_loras(out, case, weights), OPTIONS)
        expected |= {f"{title}.{name}": value.contiguous() for name, value in drawn.items()}
    (folder := out / "loras").mkdir(exist_ok=True)
    (folder / "runs.json").write_text(json.dumps(runs))
    safetensors.torch.save_file(expected, folder / "expected.safetensors")
