"""The checkpoints to compare. Settings that are left out have their classes' defaults."""

from dataclasses import dataclass, field
from typing import Any

import torch

Settings = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """`parts` maps each subfolder to a class and its settings. A lone autoencoder has the subfolder ""."""

    parts: dict[str, tuple[str, Settings]]
    dtype: torch.dtype = torch.float32
    variant: str | None = None
    shard_bytes: int = 10**10
    # With the class, tensor and file names of 2023, as the published folders have them.
    older: bool = False
    quantize: str | None = None
    # The width and height of the picture that the autoencoder is given.
    picture: tuple[int, int] = (24, 16)
    # The engine's options, for each whole run.
    runs: list[Settings] = field(default_factory=list)


def stages(*widths: int, **more: Any) -> Settings:
    kinds = {"down_block_types": ["DownEncoderBlock2D"], "up_block_types": ["UpDecoderBlock2D"]}
    return {"block_out_channels": widths, **{name: kind * len(widths) for name, kind in kinds.items()}, **more}


def amused(uvit: Settings, clip: Settings, vq: Settings, schedule: Settings) -> dict[str, tuple[str, Settings]]:
    return {
        "transformer": ("UVit2DModel", uvit),
        "text_encoder": ("CLIPTextModelWithProjection", clip),
        "vqvae": ("VQModel", {**vq, "lookup_from_codebook": True}),
        "scheduler": ("AmusedScheduler", schedule),
    }


def dit(transformer: Settings, vae: tuple[str, Settings], schedule: Settings) -> dict[str, tuple[str, Settings]]:
    return {"transformer": ("DiTTransformer2DModel", transformer), "vae": vae, "scheduler": ("DDIMScheduler", schedule)}


def ddpm(unet: Settings, scheduler: str, schedule: Settings) -> dict[str, tuple[str, Settings]]:
    return {"unet": ("UNet2DModel", unet), "scheduler": (scheduler, schedule)}


def unet(size: int | tuple[int, int], widths: tuple[int, ...], down: set[int], up: set[int], **more: Any) -> Settings:
    """`down` and `up` are the stages that attend, each in the order in which they run."""
    return {
        "sample_size": size,
        "block_out_channels": widths,
        "down_block_types": ["AttnDownBlock2D" if i in down else "DownBlock2D" for i in range(len(widths))],
        "up_block_types": ["AttnUpBlock2D" if i in up else "UpBlock2D" for i in range(len(widths))],
        **more,
    }


def google_ddpm(size: int, width: int, groups: int) -> dict[str, tuple[str, Settings]]:
    """At 256 px, 128 channels and 32 groups, this is ddpm-celebahq-256, ddpm-church-256 and their siblings."""
    widths = tuple(width * times for times in (1, 1, 2, 2, 4, 4))
    settings = {
        "attention_head_dim": None,
        "downsample_padding": 0,
        "flip_sin_to_cos": False,
        "freq_shift": 1,
        "norm_eps": 1e-6,
        "norm_num_groups": groups,
    }
    return ddpm(unet(size, widths, {4}, {1}, **settings), "DDPMScheduler", {"variance_type": "fixed_small"})


def clip(width: int, heads: int, depth: int, hidden: int, projection: int, **more: Any) -> Settings:
    sizes = {"hidden_size": width, "num_attention_heads": heads, "num_hidden_layers": depth}
    return {**sizes, "intermediate_size": hidden, "projection_dim": projection, **more}


def uvit(width: int, heads: int, outer: tuple[int, int], text: tuple[int, int], **more: Any) -> Settings:
    inner = {
        "hidden_size": width,
        "num_attention_heads": heads,
        "num_hidden_layers": 2,
        "intermediate_size": width + 32,
    }
    ends = {"block_out_channels": outer[0], "block_num_heads": outer[1], "num_res_blocks": 2, "in_channels": 20}
    conditions = {"encoder_hidden_size": text[0], "cond_embed_dim": text[1], "micro_cond_encode_dim": 6}
    return {**inner, **ends, **conditions, "micro_cond_embed_dim": 30, "vocab_size": 53, "codebook_size": 47, **more}


def transformer(heads: int, head_width: int, side: int, **more: Any) -> Settings:
    return {
        "num_attention_heads": heads,
        "attention_head_dim": head_width,
        "sample_size": side,
        "num_layers": 3,
        **more,
    }


TINY_AMUSED = amused(
    uvit(32, 2, (24, 3), (32, 12), sample_size=6),
    clip(32, 4, 3, 40, 12, vocab_size=17000),
    stages(8, 16, norm_num_groups=4, latent_channels=8, num_vq_embeddings=47, mid_block_add_attention=False),
    {"mask_token_id": 52},
)
ODD_AMUSED = amused(
    uvit(18, 2, (18, 3), (15, 7), sample_size=10, downsample=True, upsample=True, use_bias=True)
    | {"ln_elementwise_affine": False, "layer_norm_eps": 1e-3},
    clip(15, 3, 2, 21, 7, vocab_size=640, max_position_embeddings=13, hidden_act="gelu", eos_token_id=2),
    stages(6, 9, 15, norm_num_groups=3, latent_channels=5, num_vq_embeddings=47, layers_per_block=2),
    {"mask_token_id": 49, "masking_schedule": "linear"},
)
TINY_KL = "AutoencoderKL", stages(8, 16, norm_num_groups=4)
TINY_DIT = dit(transformer(4, 72, 8, out_channels=8), TINY_KL, {"clip_sample": False})
ODD_DIT = dit(
    transformer(2, 10, 9, patch_size=3, in_channels=3, out_channels=3, attention_bias=False, activation_fn="gelu")
    | {"norm_elementwise_affine": True, "norm_eps": 1e-2},
    (
        "AutoencoderKL",
        stages(6, 10, 10, norm_num_groups=2, latent_channels=3, shift_factor=0.3, scaling_factor=0.7)
        | {"use_quant_conv": False, "use_post_quant_conv": False, "mid_block_add_attention": False},
    ),
    {"prediction_type": "v_prediction", "timestep_spacing": "trailing", "beta_schedule": "scaled_linear"}
    | {"clip_sample_range": 1.5, "set_alpha_to_one": False},
)
TINY_TAESD = (
    "AutoencoderTiny",
    {f"{half}_block_out_channels": (6, 6) for half in ("encoder", "decoder")}
    | {
        "num_encoder_blocks": (1, 2),
        "num_decoder_blocks": (2, 1),
    },
)
PLAIN_DIT = dit(
    transformer(1, 8, 5, patch_size=1, out_channels=4),
    TINY_TAESD,
    {"prediction_type": "sample", "timestep_spacing": "linspace", "beta_schedule": "squaredcos_cap_v2"},
)
MODERN_DDPM = ddpm(
    unet(8, (16, 16), {1}, {0}, layers_per_block=1, norm_num_groups=4, attn_norm_num_groups=2),
    "DDPMScheduler",
    {"prediction_type": "v_prediction", "timestep_spacing": "trailing", "beta_schedule": "squaredcos_cap_v2"}
    | {"variance_type": "fixed_large", "num_train_timesteps": 12},
)
# Its noise has 60 values, which is not a whole number of PyTorch's runs of 16, and in one run only 4.
GREY_DDIM = ddpm(
    unet((6, 10), (9, 15), {0}, set(), layers_per_block=1, norm_num_groups=3, attention_head_dim=3)
    | {"in_channels": 1, "out_channels": 1, "center_input_sample": True, "time_embedding_dim": 7}
    | {"mid_block_type": None, "norm_eps": 1e-2},
    "DDIMScheduler",
    {"prediction_type": "sample", "timestep_spacing": "linspace", "beta_schedule": "scaled_linear"}
    | {"clip_sample_range": 0.7, "set_alpha_to_one": False},
)
# Large enough to be run in bands too.
WIDE_DDPM = ddpm(
    unet((132, 260), (4, 8), set(), set(), layers_per_block=1, norm_num_groups=2, add_attention=False),
    "DDPMScheduler",
    {"beta_schedule": "sigmoid", "variance_type": "fixed_small_log", "steps_offset": 1, "num_train_timesteps": 100},
)
PROMPTED = {"prompt": "A red fox, in the snow!", "count": 2, "seed": 3}
NEGATED = {"prompt": "the other fox", "negativePrompt": "snow", "steps": 5, "guidance": 3, "seed": 4}
CLASSED = {"condition": {"class": "kind 207"}, "count": 2, "seed": 5, "steps": 7}
SEEDED = {"count": 2, "seed": 6, "steps": 5}

TINY = {
    "amused": Case(TINY_AMUSED, runs=[PROMPTED, NEGATED, NEGATED | {"guidance": 1}]),
    "amused-odd": Case(ODD_AMUSED, torch.float16, "fp16", 20_000, older=True, runs=[PROMPTED, NEGATED]),
    "amused-int8": Case(TINY_AMUSED, torch.bfloat16, quantize="int8", runs=[NEGATED]),
    "dit": Case(
        TINY_DIT,
        older=True,
        runs=[
            CLASSED,
            CLASSED | {"steps": 4, "table": "444444 040400 404004 000044"},
            CLASSED | {"steps": 3, "scheduler": "dpm++2m"},
            CLASSED | {"steps": 4, "scheduler": "pndm"},
        ],
    ),
    "dit-odd": Case(
        ODD_DIT,
        torch.bfloat16,
        shard_bytes=100_000,
        runs=[CLASSED, CLASSED | {"guidance": 1}, CLASSED | {"scheduler": "ddpm"}, CLASSED | {"eta": 0.5}],
    ),
    "dit-plain": Case(PLAIN_DIT, torch.float16, runs=[CLASSED | {"steps": 3}]),
    "dit-int4": Case(TINY_DIT, quantize="int4", runs=[CLASSED | {"steps": 2}]),
    "ddpm-google": Case(
        google_ddpm(64, 8, 2), older=True, runs=[{"seed": 7, "steps": 3}, {"seed": 7, "steps": 3, "scheduler": "ddim"}]
    ),
    "ddpm": Case(
        MODERN_DDPM,
        runs=[
            {"seed": 8},
            SEEDED | {"seed": 2**32 - 1, "width": 14, "height": 6},
            SEEDED | {"scheduler": "ddim", "eta": 0.7},
            SEEDED | {"scheduler": "dpm++2m"},
        ],
    ),
    "ddim-grey": Case(
        GREY_DDIM,
        torch.float16,
        runs=[{"seed": 9}, SEEDED | {"scheduler": "ddpm"}, SEEDED | {"eta": 1, "width": 2, "height": 2}],
    ),
    "ddpm-wide": Case(WIDE_DDPM, quantize="int8", runs=[{"seed": 10, "steps": 2}]),
    # Large enough to be run in bands too, and for TAESD in several tiles.
    "kl": Case({"": ("AutoencoderKL", stages(4, 8, 8, norm_num_groups=2))}, picture=(260, 140)),
    "vq": Case({"": ("VQModel", stages(6, 9, norm_num_groups=3, vq_embed_dim=5))}, picture=(132, 76)),
    "taesd-tiny": Case({"": TINY_TAESD}, picture=(210, 110)),
    "taesd": Case({"": ("AutoencoderTiny", {})}),
}


def published_amused(side: int) -> Case:
    vq = stages(128, 256, 256, 512, 768, layers_per_block=2, latent_channels=64, num_vq_embeddings=8192)
    parts = amused(
        {"sample_size": side // 16, "downsample": side > 256, "upsample": side > 256},
        clip(768, 12, 12, 3072, 768),
        vq | {"mid_block_add_attention": False},
        {"mask_token_id": 8255},
    )
    # One in each of the two precisions that aMUSEd is published in. They share an autoencoder, which one proves.
    dtype = torch.float16 if side > 256 else torch.float32
    variant = "fp16" if side > 256 else None
    return Case(parts, dtype, variant, picture=(32, 32) if side > 256 else (side, side))


FULL = {
    "amused-256": published_amused(256),
    "amused-512": published_amused(512),
    "dit-xl": Case(
        dit({"out_channels": 8}, ("AutoencoderKL", stages(128, 256, 512, 512, layers_per_block=2)), {}),
        older=True,
        picture=(256, 256),
    ),
    "taesd": Case({"": ("AutoencoderTiny", {})}, picture=(256, 256)),
    "ddpm-256": Case(google_ddpm(256, 128, 32), older=True),
}
