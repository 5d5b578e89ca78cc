from argparse import Namespace

import diffusers
import pytest
import torch

from training import convert
from training.common.errors import UsageError
from training.published import cases, seeded


@pytest.mark.parametrize(("variant", "shard_bytes"), [(None, 10**9), ("fp16", 20_000)])
def test_diffusers_reads_what_its_pickles_are_converted_to(tmp_path, variant, shard_bytes):
    model = seeded.build_part(*cases.TINY_KL, torch.float32)
    model.save_pretrained(tmp_path / "vae", safe_serialization=False, variant=variant, max_shard_size=shard_bytes)
    convert.main(Namespace(checkpoint=tmp_path), None)
    for pickle in tmp_path.rglob("*.bin*"):
        pickle.unlink()
    again = diffusers.AutoencoderKL.from_pretrained(tmp_path / "vae", variant=variant, use_safetensors=True)
    torch.testing.assert_close(again.state_dict(), model.state_dict(), atol=0, rtol=0)


def test_a_pickle_that_holds_code_is_refused_and_not_run(tmp_path):
    class Toucher:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    torch.save({"weight": Toucher()}, tmp_path / "pytorch_model.bin")
    with pytest.raises(UsageError, match="more than tensors"):
        convert.main(Namespace(checkpoint=tmp_path), None)
    assert [path.name for path in tmp_path.iterdir()] == ["pytorch_model.bin"]
