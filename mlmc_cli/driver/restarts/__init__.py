"""Starting a run again with a better hierarchy."""
