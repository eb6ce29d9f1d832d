"""The monthly job, for `spark-submit jobs/refresh.py INPUT... --root ROOT --period MONTH`."""

import sys

from callweave.cli import main

if __name__ == "__main__":
    main(["refresh", *sys.argv[1:]])
