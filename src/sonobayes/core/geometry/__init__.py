"""Where a scan's samples lie in the body."""
