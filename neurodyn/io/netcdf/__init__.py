"""netCDF: the format that `nd.save` writes, and arrays that other tools wrote."""

from neurodyn.io.netcdf.foreign import NETCDF
from neurodyn.io.netcdf.loading import is_stored, read_stored
from neurodyn.io.netcdf.saving import write_stored

__all__ = ["NETCDF", "is_stored", "read_stored", "write_stored"]
