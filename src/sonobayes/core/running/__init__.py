"""A run from its arguments to its result: the checks, the walk through a model's stages, and Dask."""
