"""Plain types: errors, the domain, histograms and results. They import nothing above them."""
