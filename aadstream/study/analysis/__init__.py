"""From participants' folders to outcomes by condition. Nothing here draws or writes."""
