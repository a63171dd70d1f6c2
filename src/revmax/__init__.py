"""Choose the seed users that earn a social platform the most from its advertisers."""
