"""The kd-tree and the searches on it."""
