"""What people read: the HTML report, the terminal summary and the notebook table."""
