"""spark-submit jobs/apply.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["apply", *sys.argv[1:]])
