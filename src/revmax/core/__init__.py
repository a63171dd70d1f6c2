"""Checked data: the graph's arrays, advertisers, campaigns, results and errors."""
