"""The published repositories' configurations. Settings that are left out have their classes' defaults."""

import math

from training.published.cases import Settings, clip, stages

# A class, and its settings.
Part = tuple[str, Settings]


def changed(part: Part, **changes: object) -> Part:
    name, settings = part
    return name, settings | changes


def unet(widths: tuple[int, ...], attending: set[int], **more: object) -> Part:
    """`attending` holds the levels that have transformers, counted from the finest."""
    kinds = ["CrossAttn" if level in attending else "" for level in range(len(widths))]
    return "UNet2DConditionModel", {
        "block_out_channels": widths,
        "down_block_types": [f"{kind}DownBlock2D" for kind in kinds],
        "up_block_types": [f"{kind}UpBlock2D" for kind in reversed(kinds)],
        **more,
    }


# These ids are wrong for CLIP's vocabulary. transformers takes the 2 to mean that the highest id ends a text.
MARKS = {"bos_token_id": 0, "pad_token_id": 1, "eos_token_id": 2}
CLIP_L = "CLIPTextModel", clip(768, 12, 12, 3072, 768, **MARKS)
OPEN_CLIP_H = "CLIPTextModel", clip(1024, 16, 23, 4096, 512, hidden_act="gelu", **MARKS)
OPEN_CLIP_G = "CLIPTextModelWithProjection", clip(1280, 20, 32, 5120, 1280, hidden_act="gelu", **MARKS)

KL = "AutoencoderKL", stages(128, 256, 512, 512, layers_per_block=2)

# `attention_head_dim` is, despite its name, the number of heads.
SD_1_UNET = unet((320, 640, 1280, 1280), {0, 1, 2}, sample_size=64, attention_head_dim=8, cross_attention_dim=768)
SD_2_UNET = changed(SD_1_UNET, attention_head_dim=(5, 10, 20, 20), cross_attention_dim=1024, use_linear_projection=True)
SDXL_UNET = unet(
    (320, 640, 1280),
    {1, 2},
    sample_size=128,
    attention_head_dim=(5, 10, 20),
    transformer_layers_per_block=(1, 2, 10),
    cross_attention_dim=2048,
    use_linear_projection=True,
    addition_embed_type="text_time",
    addition_time_embed_dim=256,
    projection_class_embeddings_input_dim=2816,
)

# Each scheduler's file has all of these, whether or not its own class reads them.
BETAS = {"beta_start": 0.00085, "beta_end": 0.012, "beta_schedule": "scaled_linear", "num_train_timesteps": 1000}
SCHEDULE = BETAS | {"clip_sample": False, "set_alpha_to_one": False, "skip_prk_steps": True, "steps_offset": 1}
PNDM = "PNDMScheduler", SCHEDULE
DDIM = "DDIMScheduler", SCHEDULE
EULER = "EulerDiscreteScheduler", SCHEDULE | {"timestep_spacing": "leading"}
TURBO_EULER = changed(EULER, timestep_spacing="trailing")
TURBO_ANCESTRAL = "EulerAncestralDiscreteScheduler", SCHEDULE | {"timestep_spacing": "trailing"}
DPM = "DPMSolverMultistepScheduler", SCHEDULE | {"timestep_spacing": "linspace", "lambda_min_clipped": -math.inf}
LCM = "LCMScheduler", BETAS | {"clip_sample": False, "steps_offset": 0, "timestep_spacing": "leading"}
