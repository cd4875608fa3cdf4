"""What the commands print and save: sentences, figures and the page."""
