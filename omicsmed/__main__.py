"""`python -m omicsmed`."""

from omicsmed.cli import main

main()
