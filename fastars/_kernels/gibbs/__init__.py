"""One exact draw from each of many densities."""
