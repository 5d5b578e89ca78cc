"""The folders to compare. The tiny ones keep a published layout, and share their widths."""

from dataclasses import dataclass, field

from training.published.cases import Settings
from training.published.stable_diffusion import runs
from training.published.stable_diffusion import settings as published
from training.published.stable_diffusion.settings import Part, changed


@dataclass(frozen=True)
class Case:
    pipeline: str
    parts: dict[str, Part]
    # The padding token of each text encoder's tokenizer.
    padding: tuple[str, ...] = ("<|endoftext|>",)
    # As `.fp16.safetensors` files.
    half: bool = False
    # With the tensor names of 2022, as the folders of SD 1 and 2 have them.
    older: bool = False
    safety_checker: bool = False
    # In SDXL: whether an absent negative prompt is zeros, rather than an empty text.
    zero_negative: bool = True
    # The side of the latents on which to compare each network alone, if any.
    alone: int | None = None
    # What each whole run is called, and the engine's options for it. `image` and `mask` say only that it has one.
    runs: dict[str, Settings] = field(default_factory=dict)


def narrow(encoder: Part, width: int) -> Part:
    return changed(
        encoder,
        hidden_size=width,
        num_attention_heads=width // 16,
        num_hidden_layers=3,
        intermediate_size=2 * width,
        projection_dim=32,
        vocab_size=640,
    )


# Pipelines want sides that are multiples of 8, so only the published stride of 8 gives odd latents.
KL = changed(published.KL, block_out_channels=(8, 8, 16, 16), layers_per_block=1, norm_num_groups=4)
SMALL = {"sample_size": 8, "norm_num_groups": 4}
SD_1 = {
    "text_encoder": narrow(published.CLIP_L, 32),
    "unet": changed(
        published.SD_1_UNET, **SMALL, block_out_channels=(32, 64, 64, 64), attention_head_dim=2, cross_attention_dim=32
    ),
    "vae": KL,
    "scheduler": published.PNDM,
}
SD_2 = SD_1 | {
    "text_encoder": narrow(published.OPEN_CLIP_H, 32),
    "unet": changed(SD_1["unet"], attention_head_dim=(2, 2, 4, 4), use_linear_projection=True),
    "scheduler": changed(published.DDIM, prediction_type="v_prediction"),
}
SDXL = {
    "text_encoder": narrow(published.CLIP_L, 32),
    "text_encoder_2": narrow(published.OPEN_CLIP_G, 64),
    "unet": changed(
        published.SDXL_UNET,
        **SMALL,
        block_out_channels=(32, 64, 64),
        attention_head_dim=(1, 2, 4),
        transformer_layers_per_block=(1, 1, 2),
        cross_attention_dim=96,
        addition_time_embed_dim=16,
        projection_class_embeddings_input_dim=128,
    ),
    "vae": changed(KL, scaling_factor=0.13025),
    "scheduler": published.EULER,
}
# tiny-sd and SDXS keep three levels, one block at each, and no middle.
DISTILLED = published.unet(
    (32, 64, 64),
    {0, 1, 2},
    **SMALL,
    attention_head_dim=2,
    cross_attention_dim=32,
    layers_per_block=1,
    mid_block_type=None,
)
SDXS = SD_2 | {
    "unet": changed(DISTILLED, use_linear_projection=True, only_cross_attention=(True, False, False)),
    "vae": ("AutoencoderTiny", {f"{half}_block_out_channels": (8, 8, 8, 8) for half in ("encoder", "decoder")}),
    "scheduler": published.TURBO_EULER,
}
# SSD-1B gives each transformer a depth of its own, and has one residual block for a middle.
PRUNED = changed(
    SDXL["unet"],
    transformer_layers_per_block=[[1], [1, 1], [2, 1]],
    reverse_transformer_layers_per_block=[[1, 1, 3], [2, 1, 1], 1],
    mid_block_type="UNetMidBlock2D",
)
XL_PADDING = "<|endoftext|>", "!"


def with_unet(parts: dict[str, Part], **changes: object) -> dict[str, Part]:
    return parts | {"unet": changed(parts["unet"], **changes)}


TINY = {
    "sd-1": Case("StableDiffusionPipeline", SD_1, older=True, safety_checker=True, runs=runs.SD_1),
    "sd-inpaint": Case(
        "StableDiffusionInpaintPipeline",
        with_unet(SD_1, in_channels=9) | {"scheduler": published.DDIM},
        older=True,
        safety_checker=True,
        runs=runs.SD_INPAINT,
    ),
    "sd-2": Case("StableDiffusionPipeline", SD_2, ("!",), older=True, runs=runs.SD_2),
    "lcm": Case(
        "LatentConsistencyModelPipeline",
        with_unet(SD_1, time_cond_proj_dim=32) | {"scheduler": published.LCM},
        safety_checker=True,
        runs=runs.LCM,
    ),
    "tiny-sd": Case(
        "StableDiffusionPipeline", SD_1 | {"unet": DISTILLED, "scheduler": published.DPM}, runs=runs.TINY_SD
    ),
    "sdxs": Case("StableDiffusionPipeline", SDXS, ("!",), runs=runs.SDXS),
    "sdxl": Case("StableDiffusionXLPipeline", SDXL, XL_PADDING, alone=8, runs=runs.SDXL),
    "sdxl-inpaint": Case(
        "StableDiffusionXLInpaintPipeline", with_unet(SDXL, in_channels=9), XL_PADDING, runs=runs.SDXL_INPAINT
    ),
    "sdxl-turbo": Case(
        "StableDiffusionXLPipeline",
        SDXL | {"scheduler": published.TURBO_ANCESTRAL},
        XL_PADDING,
        half=True,
        runs=runs.SDXL_TURBO,
    ),
    "ssd-1b": Case(
        "StableDiffusionXLPipeline", SDXL | {"unet": PRUNED}, XL_PADDING, zero_negative=False, runs=runs.SSD_1B
    ),
}

FULL = {
    "sd-turbo": Case(
        "StableDiffusionPipeline",
        {
            "text_encoder": published.OPEN_CLIP_H,
            "unet": published.SD_2_UNET,
            "vae": published.KL,
            "scheduler": published.TURBO_EULER,
        },
        ("!",),
        half=True,
        alone=16,
        runs={"512 px in one step": runs.TURBO},
    ),
    "sd-1.5": Case(
        "StableDiffusionPipeline",
        {
            "text_encoder": published.CLIP_L,
            "unet": published.SD_1_UNET,
            "vae": published.KL,
            "scheduler": published.PNDM,
        },
        half=True,
        older=True,
        alone=32,
    ),
    "sdxl": Case(
        "StableDiffusionXLPipeline",
        {
            "text_encoder": published.CLIP_L,
            "text_encoder_2": published.OPEN_CLIP_G,
            # Three of the deepest transformers' ten layers. With all, PyTorch would hold 14 GB of weights.
            "unet": changed(published.SDXL_UNET, transformer_layers_per_block=(1, 2, 3)),
            "vae": changed(published.KL, scaling_factor=0.13025),
            "scheduler": published.EULER,
        },
        XL_PADDING,
        half=True,
        alone=32,
    ),
}
