from .core.arrays import from_array as from_array
from .core.channels import drop_channels as drop_channels
from .core.channels import select_channels as select_channels
from .core.errors import NeurodynError as NeurodynError
from .core.errors import NeurodynWarning as NeurodynWarning
from .core.validation import validate as validate
from .io.read import read as read

__version__: str
