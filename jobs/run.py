"""spark-submit jobs/run.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
