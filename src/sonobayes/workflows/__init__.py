"""The jobs that Python, the command and the viewer share. Nothing here knows Qt, or prints."""
