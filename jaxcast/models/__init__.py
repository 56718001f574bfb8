"""Fitted panels: forecasts, intervals, reports, backtests and model files."""
