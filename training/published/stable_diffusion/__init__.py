"""Seeded folders of the Stable Diffusion family, and what the stock pipelines draw from them."""
