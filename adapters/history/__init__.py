"""What is kept: history in SQL, and a local spool of what is on its way there."""
