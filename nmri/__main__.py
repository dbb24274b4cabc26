"""`python -m nmri`."""

from nmri.cli.main import main

main()
