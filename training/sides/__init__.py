"""Training the networks that choose the side of a surface."""
