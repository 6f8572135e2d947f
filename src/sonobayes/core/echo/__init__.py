"""What a scan alone tells: its working grid, usable band, whitened power, noise, level and gain."""
