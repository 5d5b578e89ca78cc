import torch

from training.common.model_folder import pack, unpack
from training.nn.palette import Palette, common_colours

COLOURS = torch.tensor([[0.97, 0.87, 0.28], [-1, -1, -1], [-0.12, -0.46, -0.65]])
RADIUS = 0.08
LEVEL = 2 / 255


def stored_palette():
    palette = Palette(len(COLOURS))
    palette.set_colours(COLOURS, RADIUS)
    palette.load_state_dict(unpack(pack(palette.state_dict())))
    return palette


def test_a_stored_palette_pulls_near_colours_in_and_leaves_others_alone():
    palette = stored_palette()
    directions = torch.nn.functional.normalize(torch.randn(50, 3, 3), dim=-1)
    assert (palette(COLOURS + 0.4 * RADIUS * directions) - COLOURS).abs().max() < 0.2 * LEVEL
    halfway = (palette(COLOURS + RADIUS * directions) - COLOURS).norm(dim=-1)
    torch.testing.assert_close(halfway, torch.full_like(halfway, RADIUS / 2), atol=0.1 * LEVEL, rtol=0)
    for distance in (2 * RADIUS, 5):
        far = COLOURS + distance * directions
        torch.testing.assert_close(palette(far), far, atol=0.01 * LEVEL, rtol=0)


def test_common_colours_are_flat_distinct_and_in_order_of_area():
    picture = 2 * torch.rand(1, 40, 10, 3) - 1
    assert common_colours(picture, 5, RADIUS).shape == (0, 3)
    picture[:, :4] = COLOURS[1]
    picture[:, 4:16] = COLOURS[0]
    picture[:, 16:24] = COLOURS[0] - LEVEL
    assert common_colours(picture, 5, RADIUS).equal(COLOURS[:2])
    assert common_colours(picture, 1, RADIUS).equal(COLOURS[:1])
