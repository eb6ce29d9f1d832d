"""The stages in order, the run folder and the manifest."""
