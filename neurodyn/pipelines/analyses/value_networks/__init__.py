"""The ``[[value_networks]]`` section: the whole study of Bénon et al."""

from neurodyn.pipelines.analyses.value_networks.section import ValueNetworks

__all__ = ["ValueNetworks"]
