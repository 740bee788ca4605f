"""What no design can do: lower bounds on gamma, and verdicts that there is no certificate."""
