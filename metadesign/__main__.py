from metadesign.cli.app import main

main()
