"""The types that users see: clouds, cones, fans and graphs, with what they need to be stored and converted."""
