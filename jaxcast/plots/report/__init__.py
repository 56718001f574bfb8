"""The report of a forecast: one HTML page that needs no other file and runs no script."""
