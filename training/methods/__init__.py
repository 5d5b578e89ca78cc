"""One file per method: its network, then its training recipe."""
