"""Whether two folders of results differ by more than their error bars allow."""
