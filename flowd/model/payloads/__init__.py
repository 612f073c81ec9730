"""The model as JSON: what is published, and what a journal stores."""
