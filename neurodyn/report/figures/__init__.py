"""Figures. A module's ``FIGURES`` tells `nd.plot` which analysis each function draws."""
