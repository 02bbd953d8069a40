"""Text as lines of cells: the layer that all text formats share."""
