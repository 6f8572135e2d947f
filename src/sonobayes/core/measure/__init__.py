"""One table for regions and objects: their sizes, intervals and tissue."""
