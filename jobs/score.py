"""spark-submit jobs/score.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["score", *sys.argv[1:]])
