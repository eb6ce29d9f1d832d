"""Work out from a sample of each input file how the file must be read.

The result is a `Layout`: how the file stores its rows, what each column means (its role), and how
times and amounts are spelled. The package also holds the patterns and limits that detection shares
with the code that parses every row. That code is in `callweave.ingest`; nothing here imports
pyspark. The heuristics and their thresholds are the project's own.

Start with `layout`, for the result, and `sources.survey`, which drives the steps: `sample` reads
the start of a file, `inference.detect` turns the sample into a layout, and `consistency` compares
the files of one log.
"""
