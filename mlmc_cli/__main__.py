"""`python -m mlmc_cli` is the `mlmc` command."""

from mlmc_cli.cli import main

main()
