import torch

from training.common.model_folder import pack, unpack


def test_packing_is_close_and_packing_again_changes_nothing():
    state = {"big.weight": torch.randn(200, 200), "small.weight": torch.randn(4, 4), "big.bias": torch.randn(200)}
    packed = pack(state)
    assert [packed[name].dtype for name in state] == [torch.int8, torch.float16, torch.float32]
    assert (
        (unpack(packed)["big.weight"] - state["big.weight"]).abs() <= 0.501 * packed["big.weight_scale"][:, None]
    ).all()
    torch.testing.assert_close(pack(unpack(packed)), packed, atol=0, rtol=0)
