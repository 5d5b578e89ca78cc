"""Each folder's whole runs, by title, in the engine's options. Those left out have the stock pipeline's defaults."""

from training.published.cases import Settings

Runs = dict[str, Settings]

PROMPTED: Settings = {"prompt": "A red fox, in the snow!", "seed": 3, "steps": 3}
NEGATED = PROMPTED | {"negativePrompt": "the other fox", "guidance": 3}
UNGUIDED = PROMPTED | {"guidance": 0}
TURBO = UNGUIDED | {"steps": 1}
LONG = "the red fox " * 30
# Latents of 9 × 5, which the U-Net halves to 5 × 3, 3 × 2 and 2 × 1.
ODD: Settings = {"width": 72, "height": 40}
REDRAWN = UNGUIDED | {"image": True, "steps": 5, "width": 64, "height": 64}
REPAINTED = REDRAWN | {"mask": True, "steps": 3}
PARTLY = REPAINTED | {"strength": 0.7, "steps": 5}

SD_1: Runs = {
    "a prompt": PROMPTED,
    "a negative prompt": NEGATED,
    "guidance 0": UNGUIDED | {"steps": 6},
    "guidance 1, which ignores the negative prompt": NEGATED | {"guidance": 1},
    "an over-long prompt": UNGUIDED | {"prompt": LONG},
    "accents, emoji and other scripts": UNGUIDED
    | {"prompt": "Cafe\u0301 \u00c6on \u72d0 \U0001f98a \u043b\u0438\u0441"},
    "a batch of odd sides": NEGATED | ODD | {"count": 2, "seed": 2**32 - 1},
    "ddpm": UNGUIDED | {"scheduler": "ddpm"},
    "ddim with eta": UNGUIDED | {"scheduler": "ddim", "eta": 0.5},
    "euler": UNGUIDED | {"scheduler": "euler", "steps": 5},
    "euler on Karras sigmas": UNGUIDED | {"scheduler": "euler", "karras": True},
    "euler-ancestral in a batch": UNGUIDED | {"scheduler": "euler-ancestral", "count": 2},
    "dpm++2m": UNGUIDED | {"scheduler": "dpm++2m", "steps": 4},
    "deis": UNGUIDED | {"scheduler": "deis", "steps": 4},
    "lcm": UNGUIDED | {"scheduler": "lcm"},
    "a picture": REDRAWN,
    "a picture of odd sides, in a batch": REDRAWN | ODD | NEGATED | {"scheduler": "euler-ancestral", "count": 2},
    "a mask": REPAINTED,
    "a mask and strength": PARTLY,
    "a mask of odd sides, in a batch": PARTLY | ODD | {"scheduler": "euler-ancestral", "count": 2, "guidance": 3},
}
SD_INPAINT: Runs = {
    "a mask": REPAINTED | NEGATED,
    "a mask and strength, in a batch": PARTLY | {"scheduler": "euler-ancestral", "count": 2},
    "a picture and no mask": REDRAWN | {"strength": 0.5},
    "no picture": UNGUIDED,
}
SD_2: Runs = {
    "a prompt": PROMPTED,
    "an over-long negative prompt": NEGATED | {"negativePrompt": LONG},
    **{name: UNGUIDED | {"scheduler": name} for name in ("pndm", "euler", "euler-ancestral", "dpm++2m", "lcm")},
    "a picture": REDRAWN | {"strength": 0.5},
}
LCM: Runs = {
    "a prompt": PROMPTED,
    "guidance 0": UNGUIDED,
    "a batch": PROMPTED | {"guidance": 2, "count": 2},
    "a picture": REDRAWN | {"guidance": 4, "strength": 0.5, "steps": 3},
    "a mask and strength": PARTLY | {"guidance": 4},
}
TINY_SD: Runs = {
    "a prompt": PROMPTED,
    "Karras sigmas": UNGUIDED | {"karras": True, "steps": 16},
    "a picture on Karras sigmas": REDRAWN | {"karras": True},
    "a mask": REPAINTED,
    "a mask and strength, by euler": PARTLY | {"scheduler": "euler"},
    "a mask and strength, by ddpm": PARTLY | {"scheduler": "ddpm"},
}
SDXS: Runs = {
    "one step": TURBO,
    "one step of deis": TURBO | {"scheduler": "deis"},
    "a picture": REDRAWN | {"strength": 0.75, "steps": 4},
    "a mask": REPAINTED,
}
SDXL: Runs = {
    "a prompt": PROMPTED,
    "a negative prompt": NEGATED,
    "an empty negative prompt": NEGATED | {"negativePrompt": ""},
    "an over-long prompt": UNGUIDED | {"prompt": LONG},
    "a batch of odd sides": NEGATED | ODD | {"count": 2},
    "a picture": REDRAWN | {"steps": 8},
    "a picture of odd sides": REDRAWN | ODD | PROMPTED | {"strength": 0.7, "guidance": 3, "count": 2},
    "a mask": REPAINTED,
    "a mask at full strength": REPAINTED | {"strength": 1},
}
SDXL_INPAINT: Runs = {
    "a mask": REPAINTED | NEGATED,
    "a mask at full strength, in a batch": REPAINTED | {"strength": 1, "scheduler": "euler-ancestral", "count": 2},
    "no picture": UNGUIDED,
}
SDXL_TURBO: Runs = {
    "one step": TURBO,
    "four steps": TURBO | {"steps": 4},
    "a picture": REDRAWN | {"strength": 0.5, "steps": 2},
}
SSD_1B: Runs = {"a prompt, guided away from an empty text": PROMPTED}
