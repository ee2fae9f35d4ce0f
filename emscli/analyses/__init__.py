"""One function per command, from data and a model to a report. They are also the Python API."""
