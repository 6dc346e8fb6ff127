from adcs_ros.cli.main import main

main()
