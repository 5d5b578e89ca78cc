"""The modules and commands that the docs name keep their names and flags."""

import argparse
import importlib
import re
import runpy
import tomllib
from pathlib import Path

import pytest
import torch

from training import catalog, masked, train
from training.sampling import masked as masked_sampling

ROOT = Path(__file__).parents[2]
PUBLIC = tomllib.loads(Path(__file__).with_name("public_api.toml").read_text("utf-8"))


@pytest.mark.parametrize("name", PUBLIC["names"])
def test_a_module_has_its_public_names(name):
    assert set(PUBLIC["names"][name]) <= set(vars(importlib.import_module(name)))


def test_both_paths_to_masked_decoding_give_the_same_objects():
    for name in PUBLIC["names"]["training.masked"]:
        assert getattr(masked, name) is getattr(masked_sampling, name)


@pytest.mark.filterwarnings("ignore:.*found in sys.modules:RuntimeWarning")
@pytest.mark.parametrize("command", PUBLIC["flags"])
def test_a_command_has_its_flags(command, monkeypatch):
    flags = set()

    def record_and_exit(parser):
        flags.update(flag for action in parser._actions for flag in action.option_strings or [action.dest])
        parser.exit()

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", record_and_exit)
    with pytest.raises(SystemExit):
        runpy.run_module(command, run_name="__main__")
    assert set(PUBLIC["flags"][command]) <= flags


def test_the_example_of_adding_a_method_trains_and_samples(workspace, tmp_path, monkeypatch):
    page = (ROOT / "docs/adding-a-method.md").read_text("utf-8")
    (example := tmp_path / "shuffle.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], "utf-8")
    monkeypatch.setitem(catalog.METHODS, "shuffle", runpy.run_path(example)["METHOD"])
    flags = {"steps": 1, "minutes": None, "init": None, "seed": 0, "bf16": False, "runs": tmp_path / "runs"}
    for method, stage in (("grit-vq", "tokenizer"), ("maskgit", "generator"), ("shuffle", None)):
        train.main(argparse.Namespace(method=method, stage=stage, **flags), workspace)

    model, options = catalog.configured(workspace, workspace.weights / "shuffle", {"steps": 3})
    tokens = model.generate(torch.zeros(2, 2, dtype=torch.long), 0, options)
    assert options.schedule == "linear"
    assert tokens.shape == (2, 8, 8)
    assert tokens.max() < model.mask_id
