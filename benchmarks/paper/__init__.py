"""The paper's experiments, for docs/paper.md."""
