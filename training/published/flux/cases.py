"""The folders to compare, and their runs in the engine's options.

A run's `image` lists the sizes of its pictures, and its `loras` the names and weights of files that loras.py writes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch

from training.published.cases import Settings, stages

# From a matrix's name in a GGUF file to its type there.
Mixture = Callable[[str], str]


@dataclass(frozen=True)
class Case:
    transformer: Settings
    text_encoder: Settings
    vae: Settings
    scheduler: Settings
    runs: dict[str, Settings]
    distilled: bool = True
    dtype: torch.dtype = torch.bfloat16
    shard_bytes: int = 10**10
    # These components have no weights in the folder. Each is a GGUF file in the repository NAME-COMPONENT.
    ggufs: dict[str, Mixture] = field(default_factory=dict)


def flux(heads: int, axes: tuple[int, ...], depths: tuple[int, int], text_width: int, **more: object) -> Settings:
    sizes = {"num_attention_heads": heads, "attention_head_dim": sum(axes), "axes_dims_rope": axes}
    layers = {"num_layers": depths[0], "num_single_layers": depths[1]}
    return {**sizes, **layers, "joint_attention_dim": 3 * text_width, "guidance_embeds": False, **more}


def qwen(width: int, heads: tuple[int, int], head_width: int, hidden: int, depth: int, **more: object) -> Settings:
    sizes = {"hidden_size": width, "intermediate_size": hidden, "num_hidden_layers": depth, "head_dim": head_width}
    attention = {"num_attention_heads": heads[0], "num_key_value_heads": heads[1]}
    return {**sizes, **attention, "vocab_size": 700, "rope_theta": 1_000_000, "tie_word_embeddings": True, **more}


def klein_q4_k_m(name: str) -> str:
    """As in unsloth's flux-2-klein-4b-Q4_K_M.gguf."""
    kind, number, *_ = name.split(".")
    outermost = {"double_blocks": ("0", "4"), "single_blocks": ("0", "1", "18", "19")}
    if kind not in outermost:
        return "BF16"
    return "Q5_K" if number in outermost[kind] or ".qkv." in name else "Q4_K"


def qwen_q4_k_m(name: str) -> str:
    """By llama.cpp's rule for 36 layers: the first and last eighths, and every third between, get more bits."""
    if not name.startswith("blk."):
        return "Q6_K"
    _, number, layer, _ = name.split(".")
    favoured = int(number) < 4 or int(number) >= 31 or int(number) % 3 == 0
    return "Q6_K" if favoured and layer in ("attn_v", "ffn_down") else "Q4_K"


def awkward_klein(name: str) -> str:
    """The modulations, whose rows the engine reorders, are packed too."""
    return "Q4_K" if "_blocks" in name else "Q8_0" if "modulation" in name else "F32"


def awkward_qwen(name: str) -> str:
    """One MLP has halves of two types, and a layer that is never read has a type that the engine lacks."""
    if name.startswith("blk.28."):
        return "IQ4_XS"
    return "Q6_K" if name.startswith(("token_embd", "blk.1.ffn_up")) else "Q4_K"


DYNAMIC = {"shift": 3.0, "use_dynamic_shifting": True}
TINY_VAE = stages(8, 8, 16, 16, norm_num_groups=4, layers_per_block=1)

PROMPTED: Settings = {"prompt": "A red fox, in the snow!", "seed": 3, "width": 80, "height": 48}
BRIEF = PROMPTED | {"steps": 2}
EDITED: Settings = {"prompt": "make it winter", "seed": 4, "steps": 2, "image": [(70, 101)]}
ODD = PROMPTED | {"width": 28, "height": 20, "steps": 3}
PLAIN = ODD | {"guidance": 1}

TINY = {
    "klein": Case(
        flux(2, (4, 4, 4, 4), (2, 3), 32),
        qwen(32, (4, 2), 8, 64, 36, vocab_size=20_000),
        TINY_VAE,
        DYNAMIC,
        shard_bytes=1_500_000,
        runs={
            "a prompt": PROMPTED,
            "a batch, and guidance that it ignores": BRIEF | {"count": 2, "seed": 2**32 - 1, "guidance": 4},
            "an over-long prompt": BRIEF | {"prompt": "the red fox " * 200},
            "one latent and one step": PROMPTED | {"width": 16, "height": 16, "steps": 1},
            "a picture, whose size the result takes": EDITED,
            "three pictures and a width, in a batch": EDITED
            | {"image": [(64, 96), (130, 67), (64, 64)], "width": 48, "count": 2},
        },
    ),
    "klein-base": Case(
        flux(3, (2, 4, 2, 2), (1, 2), 15, in_channels=12, mlp_ratio=2.5, timestep_guidance_channels=10)
        | {"guidance_embeds": True, "rope_theta": 50, "eps": 1e-2},
        qwen(15, (3, 1), 6, 21, 28, attention_bias=True, tie_word_embeddings=False, rms_norm_eps=1e-2),
        stages(6, 9, norm_num_groups=3, latent_channels=3, use_quant_conv=False, batch_norm_eps=0.1)
        | {"decoder_block_out_channels": (9, 12)},
        {"shift": 2.5},
        distilled=False,
        dtype=torch.float32,
        runs={
            "guidance, in a batch": ODD | {"count": 2},
            "a negative prompt": ODD | {"negativePrompt": "the other fox", "guidance": 2.5},
            "guidance 1": PLAIN,
            "no prompt": ODD | {"prompt": ""},
            "a picture": EDITED | {"image": [(66, 65)], "height": 12},
            # In f32, since a merge is rounded to the type of the weights.
            "a LoRA in diffusers' names": PLAIN | {"loras": {"diffusers": 0.7}},
            "a LoRA in ai-toolkit's names": PLAIN | {"loras": {"ai-toolkit": 1}},
            "a LoRA in kohya's names": PLAIN | {"loras": {"kohya": -0.5}},
        },
    ),
    "klein-gguf": Case(
        flux(4, (16, 16, 16, 16), (2, 1), 256, mlp_ratio=1),
        qwen(256, (8, 2), 32, 256, 29),
        TINY_VAE,
        DYNAMIC,
        ggufs={"transformer": awkward_klein, "text_encoder": awkward_qwen},
        runs={
            "a prompt": BRIEF,
            "a picture, and two LoRAs": BRIEF | {"image": [(64, 64)], "loras": {"diffusers": 0.7, "ai-toolkit": 1}},
        },
    ),
}

FULL = {
    "klein-4b": Case(
        flux(24, (32, 32, 32, 32), (5, 20), 2560),
        qwen(2560, (32, 8), 128, 9728, 36, vocab_size=151_936),
        {},
        DYNAMIC,
        ggufs={"transformer": klein_q4_k_m, "text_encoder": qwen_q4_k_m},
        runs={"one step at 128 px": PROMPTED | {"width": 128, "height": 128, "steps": 1}},
    )
}
