"""The formats that hold sorted spikes."""

from neurodyn.io.format import Format

SPIKE_FORMATS: tuple[Format, ...] = ()
