"""Private: abstract instruments, and the connected rig made of them."""
