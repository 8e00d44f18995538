"""spark-submit jobs/train.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
