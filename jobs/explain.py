"""spark-submit jobs/explain.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["explain", *sys.argv[1:]])
