"""What both models find out first: the echo, a first level, the cells, and the classes that fit them."""
