"""What SonoBayes stores for itself: results, series and checkpoints. See docs/result-file.md."""
