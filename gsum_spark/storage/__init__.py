"""Files as the driver sees them: file systems, locks, commits, manifests and checksums."""
