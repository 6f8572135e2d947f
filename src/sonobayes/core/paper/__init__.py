"""The paper's posterior. Its Algorithm 1 is in `sweep`."""
