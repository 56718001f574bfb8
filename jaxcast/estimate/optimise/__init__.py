"""Searching for the likelihood's maximum."""
