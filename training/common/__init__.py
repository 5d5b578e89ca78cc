"""What every command shares: flags, errors, and reading and writing model folders."""
