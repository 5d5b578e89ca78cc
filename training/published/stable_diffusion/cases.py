"""The folders to compare, and their runs. The tiny ones keep a published layout, and share their widths."""

from dataclasses import dataclass, field

from training.published.cases import Settings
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
XL_PADDING = "<|endoftext|>", "!"

PROMPTED = {"prompt": "A red fox, in the snow!", "seed": 3, "steps": 3}

TINY = {
    "sd-1": Case("StableDiffusionPipeline", SD_1, older=True, safety_checker=True, runs={"a prompt": PROMPTED}),
    "sdxl": Case("StableDiffusionXLPipeline", SDXL, XL_PADDING, runs={"a prompt": PROMPTED}),
}
FULL: dict[str, Case] = {}
