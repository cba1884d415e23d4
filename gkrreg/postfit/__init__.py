"""What is asked of a finished fit: tests, predictions, diagnostics, tables and plots."""
