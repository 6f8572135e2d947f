"""A scan with all that has been done to it: results, objects, paint and undo. Nothing here knows Qt."""
