"""What the Snakefile needs from Python: what to make (`study`), and the commands that make it (`steps`)."""
