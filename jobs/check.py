"""spark-submit jobs/check.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["check", *sys.argv[1:]])
