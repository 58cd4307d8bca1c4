from mlmc_cli.cli import main

main()
