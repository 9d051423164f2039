"""Case files: their tables, checks and reader."""
