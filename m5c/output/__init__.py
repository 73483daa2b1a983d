"""What a fit looks like to a reader: the summary, the card, plots, Table 1, the methods paragraph and exports."""
