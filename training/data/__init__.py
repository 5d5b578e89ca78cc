"""The training pictures, and what is computed from them once and cached."""
