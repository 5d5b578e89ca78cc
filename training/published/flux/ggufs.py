"""Writes the transformer and the text encoder as GGUF, under the names that their published files use."""

import tempfile
from pathlib import Path
from typing import Any

import gguf
import numpy as np
import torch
import transformers

from training.published.flux import blocks
from training.published.flux.cases import Mixture

Shapes = dict[str, tuple[int, ...]]

FILE = "model.gguf"


def original_shapes(config: Any) -> Shapes:
    """The transformer's tensors, as Black Forest Labs' own code names them."""
    head = config.attention_head_dim
    width = config.num_attention_heads * head
    hidden = int(width * config.mlp_ratio)
    norms = {"norm.query_norm.scale": (head,), "norm.key_norm.scale": (head,)}
    stream = {
        "attn.qkv.weight": (3 * width, width),
        "attn.proj.weight": (width, width),
        "mlp.0.weight": (2 * hidden, width),
        "mlp.2.weight": (width, hidden),
        **{f"attn.{name}": shape for name, shape in norms.items()},
    }
    double = {f"{side}_{name}": shape for side in ("img", "txt") for name, shape in stream.items()}
    single = {"linear1.weight": (3 * width + 2 * hidden, width), "linear2.weight": (width, width + hidden), **norms}
    return {
        "img_in.weight": (width, config.in_channels),
        "txt_in.weight": (width, config.joint_attention_dim),
        "time_in.in_layer.weight": (width, config.timestep_guidance_channels),
        "time_in.out_layer.weight": (width, width),
        "double_stream_modulation_img.lin.weight": (6 * width, width),
        "double_stream_modulation_txt.lin.weight": (6 * width, width),
        "single_stream_modulation.lin.weight": (3 * width, width),
        "final_layer.adaLN_modulation.1.weight": (2 * width, width),
        "final_layer.linear.weight": (config.in_channels, width),
        **{f"double_blocks.{i}.{name}": own for i in range(config.num_layers) for name, own in double.items()},
        **{f"single_blocks.{i}.{name}": own for i in range(config.num_single_layers) for name, own in single.items()},
    }


def gguf_names(encoder: Any) -> dict[str, str]:
    """By transformers' names, llama.cpp's. A tied output head has none."""
    table = gguf.get_tensor_name_map(gguf.MODEL_ARCH.QWEN3, encoder.config.num_hidden_layers)
    return {name: str(table.get_name(name, (".weight",))) for name, _ in encoder.named_parameters()}


def write(folder: Path, architecture: str, shapes: Shapes, mixture: Mixture, tokens: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    writer = gguf.GGUFWriter(folder / FILE, architecture)
    if tokens:
        writer.add_token_list(tokens)
    for name, shape in sorted(shapes.items()):
        if len(shape) == 1:
            blocks.add_tensor(writer, name, "F32", 1 + blocks.random_tensor("F32", shape, 0.2, rng))
        else:
            kind = mixture(name)
            blocks.add_tensor(writer, name, kind, blocks.random_tensor(kind, shape, shape[1] ** -0.5, rng))
    blocks.finish(writer)


def write_encoder(folder: Path, config: Any, mixture: Mixture, tokens: list[str]) -> None:
    with torch.device("meta"):
        encoder = transformers.Qwen3ForCausalLM(config)
    names = gguf_names(encoder)
    write(folder, "qwen3", {names[name]: tuple(own.shape) for name, own in encoder.named_parameters()}, mixture, tokens)


def expanded(folder: Path) -> dict[str, torch.Tensor]:
    """By the gguf package, since diffusers expands in f16. They lie on disk, since at full size they take 32 GB."""
    tensors = dict[str, torch.Tensor]()
    for stored in gguf.GGUFReader(folder / FILE).tensors:
        values = gguf.dequantize(stored.data, stored.tensor_type)
        with tempfile.TemporaryFile() as file:
            mapped = np.memmap(file, np.float32, "w+", shape=values.shape)
        mapped[:] = values
        tensors[stored.name] = torch.from_numpy(mapped)
    return tensors


def read_encoder(folder: Path, config: Any) -> Any:
    with torch.device("meta"):
        encoder = transformers.Qwen3ForCausalLM(config)
    stored = expanded(folder)
    values = {name: stored[own] for name, own in gguf_names(encoder).items()}
    encoder.load_state_dict(values | {"lm_head.weight": values["model.embed_tokens.weight"]}, assign=True)
    encoder.model.rotary_emb = type(encoder.model.rotary_emb)(config)
    return encoder.eval()
