"""Turn an incomplete table into several complete ones, by imputing here or by unstacking what was imputed elsewhere."""
