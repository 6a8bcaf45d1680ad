"""From neural recordings to cross-validated decoding, latent dynamics and a report.

The public names are those of ``__init__.pyi``; each loads on first use.
"""

import lazy_loader

from neurodyn.core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
