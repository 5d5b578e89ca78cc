"""Every method, by the architecture name in its manifest."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from training.common.errors import UsageError
from training.common.model_folder import read_manifest
from training.generator import Generator
from training.method import Method, Workspace
from training.methods import (
    addp,
    bld,
    bld_tokenizer,
    checkerboard,
    d_ar,
    d_ar_tokenizer,
    dit,
    dpc,
    epsilon_vae,
    grit_vq_crisp,
    l_dae,
    l_detok,
    lpd,
    mar,
    maskgit,
    mvq,
    mvq_tokenizer,
    rae,
    rae_tokenizer,
    raster,
    reddit,
    resgen,
    rvq,
    ssdd,
    vq_lcmd,
    wetok,
    wetok_tokenizer,
)

METHODS: dict[str, Method] = {
    "grit-vq": grit_vq_crisp.METHOD,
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
    "l-detok": l_detok.METHOD,
    "mar": mar.METHOD,
    "dit": dit.METHOD,
    "ssdd": ssdd.METHOD,
    "epsilon-vae": epsilon_vae.METHOD,
    "rae-tokenizer": rae_tokenizer.METHOD,
    "rae": rae.METHOD,
    "l-dae": l_dae.METHOD,
    "rvq": rvq.METHOD,
    "resgen": resgen.METHOD,
    "wetok-tokenizer": wetok_tokenizer.METHOD,
    "wetok": wetok.METHOD,
    "bld-tokenizer": bld_tokenizer.METHOD,
    "bld": bld.METHOD,
    "mvq-tokenizer": mvq_tokenizer.METHOD,
    "mvq": mvq.METHOD,
}


def loaded(workspace: Workspace, folder: Path, *variant: str | None) -> Any:
    return METHODS[read_manifest(folder)["architecture"]].load(workspace, folder, *variant)


def configured(workspace: Workspace, folder: Path, given: dict[str, Any]) -> tuple[Generator, Any]:
    """A folder's generator and its options, from options as the engine names them."""
    named = {re.sub("[A-Z]", lambda capital: f"_{capital[0].lower()}", name): value for name, value in given.items()}
    variant = named.pop("variant", "standard")
    generator: Generator = loaded(workspace, folder, None if variant == "standard" else variant)
    if decoder := named.pop("decoder", None):
        tokenizer = loaded(workspace, workspace.weights / decoder)
        if tokenizer.vocabulary() != generator.tokenizer.vocabulary():
            raise UsageError(f"{decoder} decodes other tokens than those of {folder.name}. Choose another decoder.")
        generator.decode_with(tokenizer)
    known = [field.name for field in fields(generator.Options)]
    if unknown := [name for name in named if name not in known]:
        raise UsageError(f"{folder.name} has no option {unknown[0]!r}. Use one of: {', '.join(known)}.")
    return generator, generator.Options(**named)
