from lfc_rt.cli import main

main()
