"""Files in and out: scans and PSFs in the formats that people have, results, exports and checkpoints."""
