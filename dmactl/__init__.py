"""dmactl: a controller for dynamic metasurface antennas.

The names in `__all__` are the public API, which every later release keeps working. Everything else is internal.
`__init__.pyi` lists them, and each is imported on first use, so that `import dmactl` is quick.
"""

import pkgutil
import types

import lazy_loader

# Python started in a checkout finds this folder first; the sibling folders then come from the installed copy.
__path__ = pkgutil.extend_path(__path__, __name__)
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    value = _load(name)
    if isinstance(value, types.FunctionType):
        from dmactl.api import naming_wrong_types

        value = globals()[name] = naming_wrong_types(value)
    return value
