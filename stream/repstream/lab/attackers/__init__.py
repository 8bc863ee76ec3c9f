"""These attackers pay for every rating with a trade. They can be laid over any log."""
