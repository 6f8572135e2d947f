"""A chain, chains in step, their pooling and convergence, and the stages of a model. It knows no model."""
