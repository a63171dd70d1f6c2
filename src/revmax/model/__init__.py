"""Data, checked once: networks, advertisers, prices, results and errors."""
