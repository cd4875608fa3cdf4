"""What the Snakefile needs from Python: the files to make (`targets`), and the commands that make them (`steps`)."""
