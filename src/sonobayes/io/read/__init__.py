"""From the files that people have to scans and masks."""
