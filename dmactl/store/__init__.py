"""Our own files: arrays, journals, atomic output, and the rule for continuing stored work."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
