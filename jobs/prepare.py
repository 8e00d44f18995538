"""spark-submit jobs/prepare.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["prepare", *sys.argv[1:]])
