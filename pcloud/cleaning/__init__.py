"""From a raw scan to a usable one: strays, thinning and boundaries."""
