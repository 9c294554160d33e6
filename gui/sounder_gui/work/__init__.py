"""Work off the window's thread. Nothing here imports Qt: the window polls it."""
