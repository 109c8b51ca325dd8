"""What the commands that read files do, once `app.cli` has parsed their arguments."""
