"""Table formats that keep a log beside their files: Delta Lake and Apache Iceberg.

Such a folder also holds files and rows that were deleted. The driver reads the log through `Files`,
so a table opens on every engine, with no connector and with the credentials that the run has.
"""
