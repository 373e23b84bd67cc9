"""The program: settings, daemon and commands."""
