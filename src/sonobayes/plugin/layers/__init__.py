"""The layers that show a document."""
