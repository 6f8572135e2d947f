"""A chain, chains in step, their pooling and convergence, and the stages of a model. Both models use them."""
