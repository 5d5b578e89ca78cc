import pytest
import torch
import torch.nn.functional as F

from training.nn import winograd
from training.nn.transformer import apply_rope, cells_of, rope_angles, turns


@pytest.mark.parametrize("size", [4, 8, 16])
def test_winograd_equals_convolution_in_value_and_gradient(size):
    x, weight, bias = (torch.randn(s, requires_grad=True) for s in ((2, size, size, 5), (7, 5, 3, 3), (7,)))
    outputs = (
        winograd.conv3x3(x, weight, bias),
        F.conv2d(x.permute(0, 3, 1, 2), weight, bias, padding=1).permute(0, 2, 3, 1),
    )
    upstream = torch.randn_like(outputs[0])
    fast, plain = ((y, *torch.autograd.grad(y, (x, weight, bias), upstream)) for y in outputs)
    # The transforms' factors of up to 64 cost about one digit of f32.
    torch.testing.assert_close(fast, plain, atol=5e-4, rtol=1e-4)


def test_rope_scores_depend_on_the_offset_alone():
    rotations = turns(rope_angles(cells_of(4, 4), 8, 16))
    q, k = (apply_rope(torch.randn(8).expand(1, 16, 1, 8).contiguous(), rotations)[0, :, 0] for _ in range(2))
    scores = q @ k.T
    torch.testing.assert_close(scores[0, 6], scores[9, 15])
    assert not torch.isclose(scores[0, 1], scores[0, 4])
