"""Advertisers, prices, rules, audiences and allocations, joined to a graph."""
