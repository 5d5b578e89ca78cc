import pytest
import torch
import torch.nn.functional as F

from training.nn.palette import Palette, common_colours

COLOURS = torch.tensor([[0.97, 0.87, 0.28], [-1, -1, -1], [-0.12, -0.46, -0.65]])
RADIUS = 0.08
LEVEL = 2 / 255


@pytest.mark.parametrize(("before", "after"), [(0, 0), (0.5, 0), (0.75, 0.75 * 5 / 32), (1, 0.5), (1.5, 1.5), (60, 60)])
def test_a_colour_pulls_a_pixel_by_a_smooth_step_of_their_distance_in_radii(before, after):
    radii = RADIUS * torch.tensor([[1], [0.5], [2]])
    palette = Palette(len(COLOURS))
    palette.colours.copy_(torch.cat([COLOURS, radii], 1))
    steps = radii * F.normalize(torch.randn(2, 20, len(COLOURS), 3), dim=-1)
    torch.testing.assert_close(palette(COLOURS + before * steps), COLOURS + after * steps, atol=1e-4, rtol=0)


def test_common_colours_are_flat_distinct_and_in_order_of_area():
    picture = 2 * torch.rand(1, 40, 10, 3) - 1
    assert common_colours(picture, 5, RADIUS).shape == (0, 3)
    picture[:, :4] = COLOURS[1]
    picture[:, 4:16] = COLOURS[0]
    picture[:, 16:24] = COLOURS[0] - LEVEL
    assert common_colours(picture, 5, RADIUS).equal(COLOURS[:2])
    assert common_colours(picture, 1, RADIUS).equal(COLOURS[:1])
