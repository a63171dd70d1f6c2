"""The ways to choose seeds. Each is a function (instance, engine, settings, ledger) -> Choice."""
