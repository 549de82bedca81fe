"""The readers and writers behind the built-in grid formats, and the built-in grids."""
