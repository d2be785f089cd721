"""Widgets connected to plain calls and plots. The notebooks and the app show the same ones."""
