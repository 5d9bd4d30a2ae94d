from r2p_cli.cli.main import main

main()
