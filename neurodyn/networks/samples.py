"""The small trained ensembles that ship with the package."""

import sys
from pathlib import Path

from neurodyn.core.errors import check_option
from neurodyn.core.files import bundled
from neurodyn.io.netcdf import write_stored
from neurodyn.networks.ensemble import Ensemble, read_ensemble
from neurodyn.networks.training import train

KINDS = ("juice", "order")
_N_MODELS = 5


def sample_networks(kind: str) -> Ensemble:
    """Five networks that were trained on ``nd.OfferTask(kind)``, with their untrained weights.

    Parameters
    ----------
    kind
        ``"juice"`` or ``"order"``.

    Examples
    --------
    >>> sample_networks("order")
    <Ensemble of 5 networks for OfferTask('order')>
    """
    return read_ensemble(sample_path(kind))


def sample_path(kind: str) -> Path:
    check_option("kind", kind, KINDS)
    return bundled("sample_data") / "networks" / f"{kind}.nc"


def write_samples(folder: Path) -> None:
    """Train the ensembles again, which takes a few minutes."""
    from neurodyn.networks.offers.task import OfferTask

    for kind in KINDS:
        ensemble = train(OfferTask(kind), n_models=_N_MODELS, seed=0, n_snapshots=2)
        write_stored(ensemble.to_dataset(), folder / f"{kind}.nc", kind="Ensemble")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m neurodyn.networks.samples FOLDER")
    write_samples(Path(sys.argv[1]))
