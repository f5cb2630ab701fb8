"""Tuning from one number: a fit that chooses its own probes. It touches no equipment."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
