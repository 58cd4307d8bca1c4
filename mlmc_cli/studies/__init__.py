"""Studies turn a case's samples into tables and warnings. They never print."""
