"""The papers' experiments, rerun. Each module's ``run()`` prints one Markdown section."""
