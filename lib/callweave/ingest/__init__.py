"""From the user's files to rows with an outcome each: accepted, skipped or rejected."""
