"""Launching runs and studies."""
