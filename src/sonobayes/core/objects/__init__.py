"""Outlines, calipers and tracks, from a restoration and a user's marks."""
