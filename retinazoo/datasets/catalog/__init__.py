"""Public data sets, with their checksums and their credit."""
