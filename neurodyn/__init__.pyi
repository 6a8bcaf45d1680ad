from .core.arrays import from_array as from_array
from .core.channels import drop_channels as drop_channels
from .core.channels import select_channels as select_channels
from .core.errors import NeurodynError as NeurodynError
from .core.errors import NeurodynWarning as NeurodynWarning
from .core.validation import validate as validate
from .io.read import read as read
from .io.spikes.building import from_spikes as from_spikes
from .latent.dimension import choose_n_latents as choose_n_latents
from .latent.lds import LDS as LDS
from .latent.pca import PCA as PCA
from .preprocess.epochs import crop as crop
from .preprocess.epochs import epoch as epoch
from .preprocess.filters import bandpass as bandpass
from .preprocess.filters import notch as notch
from .preprocess.firing_rate import firing_rate as firing_rate
from .preprocess.power import BANDS as BANDS
from .preprocess.power import band_power as band_power
from .preprocess.quality import find_bad_channels as find_bad_channels
from .preprocess.quality import find_bad_trials as find_bad_trials
from .preprocess.references import rereference as rereference
from .preprocess.resampling import resample as resample
from .preprocess.scaling import baseline as baseline
from .preprocess.scaling import zscore as zscore
from .preprocess.selection import drop_trials as drop_trials
from .preprocess.selection import select_trials as select_trials

__version__: str
