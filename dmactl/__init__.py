"""dmactl: a controller for dynamic metasurface antennas."""

import pkgutil

# Python started in a checkout finds this folder first; the sibling folders then come from the installed copy.
__path__ = pkgutil.extend_path(__path__, __name__)
