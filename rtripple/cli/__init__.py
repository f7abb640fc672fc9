"""The command line. Modules here import heavy packages only inside their commands."""
