"""The job, stopped after its first stage: all that ingest does."""

import sys

import callweave
from callweave.pipeline import stages

if __name__ == "__main__":
    stages.STAGES = stages.STAGES[:1]
    callweave.run(*sys.argv[1:])
