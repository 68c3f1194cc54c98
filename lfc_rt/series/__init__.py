"""Recorded loads and frequencies, from files as spreadsheets, loggers and operators save them."""
