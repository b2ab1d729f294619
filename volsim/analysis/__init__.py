"""What is measured on histories and on simulated paths."""
