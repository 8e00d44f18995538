"""spark-submit jobs/rate.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["rate", *sys.argv[1:]])
