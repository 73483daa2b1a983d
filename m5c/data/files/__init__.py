"""From a file to a DataFrame. It knows no statistics, and nothing in the fit imports it."""
