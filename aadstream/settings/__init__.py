"""Every setting, declared once. Nothing heavy is imported here, so `--help` is quick."""
