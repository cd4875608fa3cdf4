"""One module for each stage after the sweep. A stage reruns when its module, or anything that it imports, changes."""
