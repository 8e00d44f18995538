"""`python -m pdspark`."""

from pdspark.cli import main

main()
