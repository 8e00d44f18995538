"""spark-submit jobs/vacuum.py --config FILE"""

import sys

from pdspark.cli import main

if __name__ == "__main__":
    main(["vacuum", *sys.argv[1:]])
