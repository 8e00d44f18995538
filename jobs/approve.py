"""spark-submit jobs/approve.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["approve", *sys.argv[1:]])
