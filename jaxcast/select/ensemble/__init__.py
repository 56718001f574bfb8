"""The ensemble: many members a series, weighted and calibrated by their past errors."""
