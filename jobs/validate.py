"""spark-submit jobs/validate.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["validate", *sys.argv[1:]])
