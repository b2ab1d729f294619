from volsim.cli.main import main

main()
