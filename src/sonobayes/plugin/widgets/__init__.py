"""The dock widgets. They edit the document, and call `workflows` for the rest."""
