"""``python -m neurodyn``."""

from neurodyn.cli.main import main

main()
