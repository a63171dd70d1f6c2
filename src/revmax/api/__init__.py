"""The public classes, and a module a verb. `revmax/__init__.py` lists what is public."""
