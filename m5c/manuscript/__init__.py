"""What goes into a paper: Table 1, the flow of rows, the methods paragraph, and words in place of column names."""
