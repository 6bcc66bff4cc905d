"""`python -m evgrid`."""

from evgrid.cli.main import main

main()
