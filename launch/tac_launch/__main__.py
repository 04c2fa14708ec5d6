from tac_launch.cli import main

main()
