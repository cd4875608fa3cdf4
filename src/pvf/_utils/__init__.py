"""What every part shares: files, progress, random streams, frames, labels, splits, and the style of pages."""
