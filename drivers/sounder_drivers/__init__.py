"""Private: drivers for real instruments, and the links they talk over."""
