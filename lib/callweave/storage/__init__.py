"""Files and tables, through Hadoop's file systems, so that any URI that Spark reads will do."""
