from rtjax.cli.main import main

main()
