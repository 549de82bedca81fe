"""Read and write grids, a file or folder per format."""
