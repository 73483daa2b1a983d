"""What a column is: numbers, dates or levels. Files and frames are both read through this."""
