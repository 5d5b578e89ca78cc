"""Every method, by the architecture name in its manifest."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from training.errors import UsageError
from training.folder import read_manifest
from training.generator import TokenGenerator
from training.method import Method, Workspace
from training.methods import (
    addp,
    checkerboard,
    d_ar,
    d_ar_tokenizer,
    dpc,
    grit_vq,
    lpd,
    maskgit,
    raster,
    reddit,
    vq_lcmd,
)

METHODS: dict[str, Method] = {
    "grit-vq": grit_vq.METHOD,
    "maskgit": maskgit.METHOD,
    "reddit": reddit.METHOD,
    "dpc": dpc.METHOD,
    "addp": addp.METHOD,
    "vq-lcmd": vq_lcmd.METHOD,
    "raster": raster.METHOD,
    "lpd": lpd.METHOD,
    "checkerboard": checkerboard.METHOD,
    "d-ar-tokenizer": d_ar_tokenizer.METHOD,
    "d-ar": d_ar.METHOD,
}


def configured(workspace: Workspace, folder: Path, given: dict[str, Any]) -> tuple[TokenGenerator, Any]:
    """A folder's generator and its options, from options as the engine names them."""
    named = {re.sub("[A-Z]", lambda capital: f"_{capital[0].lower()}", name): value for name, value in given.items()}
    variant = named.pop("variant", "standard")
    load = METHODS[read_manifest(folder)["architecture"]].load
    generator: TokenGenerator = load(workspace, folder, None if variant == "standard" else variant)
    known = [field.name for field in fields(generator.Options)]
    if unknown := [name for name in named if name not in known]:
        raise UsageError(f"{folder.name} has no option {unknown[0]!r}. Use one of: {', '.join(known)}.")
    return generator, generator.Options(**named)
