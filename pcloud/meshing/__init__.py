"""From a scan to a mesh."""
