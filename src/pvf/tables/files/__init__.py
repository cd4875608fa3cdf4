"""From a file of any format to cells under a header."""
