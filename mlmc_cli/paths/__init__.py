"""What estimators are built from: coupled paths, trees, watching, stopping and drawing."""
