"""Real equipment. Each module is imported on its own, so that one back end never loads another's library."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
