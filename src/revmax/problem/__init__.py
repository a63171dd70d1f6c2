"""What is to be planned: a campaign as it was stated, and the instance that methods take."""
