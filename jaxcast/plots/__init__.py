"""Pictures. Only drawing imports matplotlib, and it never touches pyplot or global settings."""
