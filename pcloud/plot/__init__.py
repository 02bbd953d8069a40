"""Pictures of results, on Matplotlib (the ``plot`` extra), and views to turn and zoom (the ``view`` extra).

Each function but ``interactive`` draws on the axes ``ax``, or on those of a new figure, and returns them.
``camera`` is "top", "bottom", "front", "back", "left" or "right", with z up; or a direction toward the eye.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
