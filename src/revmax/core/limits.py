"""Limits on input, well above real use, past which a file is refused before it does harm."""

LINE_BYTES = 1 << 20
COLUMNS = 16_384
TOPICS = 1_000
ADVERTISERS = 10_000
NESTING = 100
USERS = 2**31 - 1
ISOLATED_USERS = 20_000_000
"""Users that a count may declare beyond the two that each row can mention."""
UNPACKED_BYTES = 64 << 30
PACKING_RATIO = 200
FREELY_UNPACKED_BYTES = 128 << 20
"""The ratio applies only past this size, since small regular files pack very well."""
AMOUNT = 1e15
"""The largest budget or price per engagement; cents are lost beyond it."""
RELATED_ADS = 2_000
"""In one market, whose effects are kept for every pair."""
EFFECT = 1_000
